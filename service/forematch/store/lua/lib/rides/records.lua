-- A ride's record. rides/records.py lays it out and explains each field.
local records = {}

local NUMBERS = 22
local TEXTS = 11
local LAYOUT = '<ddddddddddddddddddddddHc0Hc0Hc0Hc0Hc0Hc0Hc0Hc0Hc0I4c0I4c0'
local FIELDS = {
  'number', 'status', 'version', 'form', 'attempts', 'ending', 'is_counted', 'max_wait', 'drive_ms',
  'trip_ms', 'booked_at', 'pickup_at', 'deadline', 'review_at', 'timer_at', 'offered_at', 'offer_expires_at',
  'accepted_at', 'picked_up_at', 'ended_at', 'expected_pickup_at', 'expected_dropoff_at',
  'id', 'digest', 'pickup', 'dropoff', 'tags', 'server_id', 'slot', 'request_id', 'reason', 'details',
  'passed_over',
}
local FIRST_TIME = 11 -- The numbers from here on are times.
local PASSED_OVER = '<Hc0d' -- A server's id, and when it may be asked again.

-- A ride with nothing set but its id.
function records.new(id)
  local ride = {}
  for index = 1, NUMBERS do
    ride[FIELDS[index]] = index < FIRST_TIME and 0 or math.huge
  end
  for index = NUMBERS + 1, NUMBERS + TEXTS do
    ride[FIELDS[index]] = ''
  end
  ride.id = id
  return ride
end

function records.unpack(packed)
  local values = { struct.unpack(LAYOUT, packed) }
  local ride = {}
  for index = 1, NUMBERS + TEXTS do
    ride[FIELDS[index]] = values[index]
  end
  return ride
end

function records.pack(ride)
  local values = {}
  for index = 1, NUMBERS do
    values[index] = ride[FIELDS[index]]
  end
  for index = NUMBERS + 1, NUMBERS + TEXTS do
    local text = ride[FIELDS[index]]
    values[#values + 1] = #text
    values[#values + 1] = text
  end
  return struct.pack(LAYOUT, unpack(values))
end

-- Returns where the server's entry in `passed_over` begins and ends, and its time; or nil.
local function find_passed_over(ride, server_id)
  local at = 1
  while at <= #ride.passed_over do
    local passed_id, again_at, next_at = struct.unpack(PASSED_OVER, ride.passed_over, at)
    if passed_id == server_id then
      return at, next_at, again_at
    end
    at = next_at
  end
  return nil
end

function records.has_passed_over(ride, server_id)
  return find_passed_over(ride, server_id) ~= nil
end

-- The server is not to be asked again before `again_at`. One that has declined stays so.
function records.pass_over(ride, server_id, again_at)
  local listed = ride.passed_over
  local at, next_at, earlier = find_passed_over(ride, server_id)
  local entry = struct.pack(PASSED_OVER, #server_id, server_id, math.max(again_at, earlier or 0))
  if at then
    ride.passed_over = string.sub(listed, 1, at - 1) .. entry .. string.sub(listed, next_at)
  else
    ride.passed_over = listed .. entry
  end
end

return records
