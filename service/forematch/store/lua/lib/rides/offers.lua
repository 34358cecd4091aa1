-- The operations that offer a ride to a server, and note what a round has found out, as proposals.py and
-- rides/operations.py pack them. An offer is an ordinary request, which assign.lua decides.
local assign = require('assign')
local assignments = require('assignments')
local bookings = require('rides/bookings')
local changes = require('rides/changes')
local choices = require('choices')
local records = require('rides/records')
local refusals = require('refusals')
local requests = require('requests')
local rides = require('rides/rides')
local servers = require('servers')
local session = require('session')
local state = require('rides/state')
local stops = require('rides/stops')

local offers = {}

-- The code, the version that the worker read, and for a hand-over the ride's plan. The request follows, under
-- the ride's id.
local HEAD = '<c1dI4c0'
local REASON = '<c1Hc0dHc0' -- The code, the ride's id and version, and why it waits.
-- The code, the ride's id, its request id and drop-off as they were timed, and the drive and trip by road.
local TIMING = '<c1Hc0Hc0Hc0dd'
local REQUEST_ID_DIGITS = 24

-- Counts an attempt, and returns its request id. A seed fixes these, as it does the rest.
local function next_request_id(ride)
  local request_id
  repeat
    ride.attempts = ride.attempts + 1
    local digest = redis.sha1hex(string.format('%s %d ', session.seed, ride.attempts) .. ride.id)
    request_id = string.sub(digest, 1, REQUEST_ID_DIGITS)
  until not assignments.find(request_id) and not refusals.find(request_id)
  return request_id
end

local function give(ride, request, server)
  local now = state.now()
  bookings.count_as_demand(ride)
  ride.server_id = server.id
  ride.slot = server.slot
  ride.request_id = request.id
  ride.reason = ''
  ride.review_at = math.huge
  ride.offered_at = now
  ride.accepted_at = math.huge
  ride.drive_ms = 1000 * request.drive_seconds
  ride.status = STATUS.OFFERED
  ride.offer_expires_at = now + state.rules.offer
  stops.expect(ride, server)
end

local function is_assignment(outcome)
  local code = string.sub(outcome, 1, 1)
  return code == OUTCOME.ASSIGNED or code == OUTCOME.ASSIGNED_AWAITING_ETA
end

-- Whether a round's request still fits its ride. The version does not show all: a late decline has none, and
-- a session that is made again may have another ride of that id and version.
local function still_fits(ride, request)
  return ride.status == STATUS.WAITING
    and ride.deadline > state.now()
    and records.are_declines_among(ride, request.excluded or {})
end

-- Returns the request's outcome; or nil, and why the call has to halt.
function offers.make(operation)
  local code, version, plan, request_at = struct.unpack(HEAD, operation)
  local asked = string.sub(operation, request_at)
  local request, choice_at = requests.unpack(asked)
  local ride = rides.find_unchanged(request.id, version)
  local is_hand_over = code == OPERATION.HAND_OVER
  if not ride or not (is_hand_over or still_fits(ride, request)) then
    return OUTCOME.RIDE_CHANGED
  end
  local refusal = is_hand_over and bookings.replan(ride, plan)
  if refusal then
    return refusal
  end

  request.id = next_request_id(ride)
  request.is_offer = true
  local outcome, halt = assign.decide(request, choices.unpack(asked, choice_at))
  if not outcome or not is_assignment(outcome) then
    return outcome, halt
  end

  local _, slot = assignments.unpack(string.sub(outcome, 2))
  local earlier_server = ride.slot ~= '' and changes.release(ride, EVENT.CANCELLED, OFFER.WITHDRAWN, '')
  give(ride, request, servers.get(slot))
  if state.rules.offer > 0 then
    rides.announce(ride)
  else
    changes.accept(ride)
  end
  if earlier_server then
    stops.announce(earlier_server)
  end
  return outcome
end

function offers.note_reason(operation)
  local _, id, version, reason = struct.unpack(REASON, operation)
  local ride = rides.find_unchanged(id, version)
  if not ride then
    return OUTCOME.RETRY
  end
  ride.reason = reason
  rides.save(ride)
  return OUTCOME.DONE
end

-- Puts a router's times in place of those by speed.
function offers.note_road_times(operation)
  local _, id, request_id, dropoff, drive_ms, trip_ms = struct.unpack(TIMING, operation)
  local ride = rides.find(id)
  local is_as_timed = ride and ride.request_id == request_id and ride.dropoff == dropoff
  if not is_as_timed or ride.status > STATUS.ACCEPTED then
    return OUTCOME.RETRY
  end
  ride.drive_ms = drive_ms
  ride.trip_ms = trip_ms
  stops.expect(ride, servers.get(ride.slot))
  rides.save(ride)
  return OUTCOME.DONE
end

return offers
