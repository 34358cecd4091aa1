-- A ride's record. rides/records.py lays it out and explains each field.
local records = {}

local LAYOUT = '<ddddddddddddddddddddddHc0Hc0Hc0Hc0Hc0Hc0Hc0Hc0Hc0I4c0I4c0'
local PASSED_OVER = '<Hc0d' -- A server's id, and when it may be asked again.

function records.unpack(packed)
  local values = { struct.unpack(LAYOUT, packed) }
  return {
    number = values[1],
    status = values[2],
    version = values[3],
    form = values[4],
    attempts = values[5],
    ending = values[6],
    is_counted = values[7],
    max_wait = values[8],
    drive_ms = values[9],
    trip_ms = values[10],
    booked_at = values[11],
    pickup_at = values[12],
    deadline = values[13],
    review_at = values[14],
    timer_at = values[15],
    offered_at = values[16],
    offer_expires_at = values[17],
    accepted_at = values[18],
    picked_up_at = values[19],
    ended_at = values[20],
    expected_pickup_at = values[21],
    expected_dropoff_at = values[22],
    id = values[23],
    digest = values[24],
    pickup = values[25],
    dropoff = values[26],
    tags = values[27],
    server_id = values[28],
    slot = values[29],
    request_id = values[30],
    reason = values[31],
    details = values[32],
    passed_over = values[33],
    stored = false, -- rides.lua sets this.
  }
end

function records.pack(ride)
  return struct.pack(LAYOUT,
    ride.number,
    ride.status,
    ride.version,
    ride.form,
    ride.attempts,
    ride.ending,
    ride.is_counted,
    ride.max_wait,
    ride.drive_ms,
    ride.trip_ms,
    ride.booked_at,
    ride.pickup_at,
    ride.deadline,
    ride.review_at,
    ride.timer_at,
    ride.offered_at,
    ride.offer_expires_at,
    ride.accepted_at,
    ride.picked_up_at,
    ride.ended_at,
    ride.expected_pickup_at,
    ride.expected_dropoff_at,
    #ride.id, ride.id,
    #ride.digest, ride.digest,
    #ride.pickup, ride.pickup,
    #ride.dropoff, ride.dropoff,
    #ride.tags, ride.tags,
    #ride.server_id, ride.server_id,
    #ride.slot, ride.slot,
    #ride.request_id, ride.request_id,
    #ride.reason, ride.reason,
    #ride.details, ride.details,
    #ride.passed_over, ride.passed_over)
end

-- A ride with nothing set but its id.
function records.new(id)
  local ride = records.unpack(RIDE.BLANK_RECORD)
  ride.id = id
  return ride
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

-- Whether a set of ids has every server that has declined the ride.
function records.are_declines_among(ride, server_ids)
  local at = 1
  while at <= #ride.passed_over do
    local passed_id, again_at
    passed_id, again_at, at = struct.unpack(PASSED_OVER, ride.passed_over, at)
    if again_at == math.huge and not server_ids[passed_id] then
      return false
    end
  end
  return true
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
