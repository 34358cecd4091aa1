-- A server's *stops*: the pickups and drop-offs of the rides that it has accepted, and when each is expected.
local rides = require('rides/rides')
local session = require('session')
local space = require('space')
local state = require('rides/state')

local stops = {}

local HEAD = '<bHc0' -- The form of the locations, and the server's id. rides/notices.py reads this.
local STOP = '<Hc0BHc0d' -- The ride's id, the STEP, the location or '', and when it is expected.

local function whole_ms(milliseconds)
  return math.min(math.floor(milliseconds + 0.5), SHARED.LONGEST_DRIVE_MS)
end

-- The milliseconds between two locations at the session's speed, or 0 if the second is ''.
function stops.drive_ms(from, to)
  if to == '' then
    return 0
  end
  return whole_ms(1000 * space.distance(space.embed(from), to) / session.speed())
end

-- Sets when a ride that has a server, and is not yet aboard, should be picked up and dropped off.
function stops.expect(ride, server)
  local sets_off_at = state.now()
  if server.request_id ~= ride.request_id and server.ends then
    sets_off_at = math.max(sets_off_at, state.time_of(server.ends.expected))
  end
  ride.expected_pickup_at = sets_off_at + whole_ms(ride.drive_ms)
  if ride.pickup_at < math.huge then
    ride.expected_pickup_at = math.max(ride.expected_pickup_at, ride.pickup_at)
  end
  ride.expected_dropoff_at = math.huge
  if ride.dropoff ~= '' then
    ride.expected_dropoff_at = ride.expected_pickup_at + whole_ms(ride.trip_ms)
  end
end

local function pack_stop(ride, step, location, expected_at)
  return struct.pack(STOP, #ride.id, ride.id, step, #location, location, expected_at)
end

function stops.pack(server)
  local parts = { struct.pack(HEAD, session.ledger.form, #server.id, server.id) }
  for _, ride in ipairs(rides.of_server(server)) do
    if ride.status == STATUS.ACCEPTED then
      parts[#parts + 1] = pack_stop(ride, STEP.PICKUP, ride.pickup, ride.expected_pickup_at)
    end
    if ride.status ~= STATUS.OFFERED then
      parts[#parts + 1] = pack_stop(ride, STEP.DROPOFF, ride.dropoff, ride.expected_dropoff_at)
    end
  end
  return table.concat(parts)
end

-- Comes after the rides that changed have been stored.
function stops.announce(server)
  rides.emit(EVENT.STOPS, stops.pack(server))
end

return stops
