-- The changes of a ride's status that follow its offer, or end it. Each keeps the ride's job, its server's
-- stops and the events in step with it. The callers check that the change is allowed.
local duties = require('rides/duties')
local fleet = require('fleet')
local job_end = require('job_end')
local records = require('rides/records')
local releases = require('releases')
local rides = require('rides/rides')
local servers = require('servers')
local session = require('session')
local state = require('rides/state')
local stops = require('rides/stops')
local tally = require('rides/tally')

local changes = {}

local SILENT_SERVER_REST_MS = 60000
local FIRST_REVIEW_AHEAD_MS = 10800000 -- Three hours. No driver is sent on a longer drive to a booking.

local function close_offer(ride, outcome)
  if ride.status == STATUS.OFFERED then
    tally.add(FIGURE.OFFER, outcome)
  end
  ride.offer_expires_at = math.huge
end

local function has_stops(ride)
  return ride.status == STATUS.ACCEPTED or ride.status == STATUS.ABOARD
end

-- Ends a job, whether or not it is a ride's. A next job that opens by this may now be picked up sooner.
function changes.end_job(server, request_id, event, location)
  local was_open = server.request_id == request_id
  local record = releases.end_job(server, request_id, event, location)
  local following = was_open and rides.of_job(server.request_id)
  if following then
    stops.expect(following, server)
    rides.save(following)
  end
  return record
end

-- Takes the ride's job from its server, and leaves the ride to be announced. `event` is the EVENT of that
-- release, `offer_outcome` is the OFFER that counts if one was open, and `location` may be ''.
-- Returns the server if its stops have changed.
function changes.release(ride, event, offer_outcome, location)
  local server = servers.get(ride.slot)
  close_offer(ride, offer_outcome)
  changes.end_job(server, ride.request_id, event, location)
  return has_stops(ride) and server
end

function changes.announce(ride, server_with_other_stops)
  rides.announce(ride)
  if server_with_other_stops then
    stops.announce(server_with_other_stops)
  end
end

local function finish(ride, status)
  ride.status = status
  ride.ended_at = state.now()
  ride.expected_pickup_at = math.huge
  ride.expected_dropoff_at = math.huge
end

function changes.give_up(ride)
  finish(ride, STATUS.UNSERVED)
  if ride.reason == '' then
    ride.reason = 'out_of_time'
  end
  rides.announce(ride)
end

local function first_review_at(ride)
  return ride.pickup_at - math.max(FIRST_REVIEW_AHEAD_MS, ride.max_wait)
end

-- For a ride whose `pickup_at` is yet to come. It leaves the ride to be announced.
function changes.schedule(ride)
  ride.status = STATUS.SCHEDULED
  ride.review_at = math.max(state.now() + 1, first_review_at(ride))
end

-- The arguments are as for `release`.
function changes.wait_again(ride, event, offer_outcome, location)
  local server = changes.release(ride, event, offer_outcome, location)
  ride.status = STATUS.WAITING
  ride.server_id = ''
  ride.slot = ''
  ride.request_id = ''
  ride.offered_at = math.huge
  ride.accepted_at = math.huge
  ride.expected_pickup_at = math.huge
  ride.expected_dropoff_at = math.huge
  changes.announce(ride, server)
  duties.want_round()
  if ride.deadline <= state.now() or ride.attempts >= RIDE.MOST_OFFERS then
    changes.give_up(ride)
  elseif ride.pickup_at < math.huge and first_review_at(ride) > state.now() then
    -- It was handed to a driver long before its time, and no other should stand waiting for so long.
    changes.schedule(ride)
    rides.announce(ride)
  end
end

function changes.decline(ride, location)
  records.pass_over(ride, ride.server_id, math.huge)
  changes.wait_again(ride, EVENT.DECLINED, OFFER.DECLINED, location)
end

function changes.expire_offer(ride)
  records.pass_over(ride, ride.server_id, state.now() + SILENT_SERVER_REST_MS)
  changes.wait_again(ride, EVENT.DECLINED, OFFER.EXPIRED, '')
end

-- The ride's server can no longer be counted on.
function changes.withdraw(ride)
  changes.wait_again(ride, EVENT.CANCELLED, OFFER.WITHDRAWN, '')
end

function changes.cancel(ride, location)
  local server = ride.slot ~= '' and changes.release(ride, EVENT.CANCELLED, OFFER.WITHDRAWN, location)
  finish(ride, STATUS.CANCELLED)
  ride.reason = ''
  changes.announce(ride, server)
end

function changes.accept(ride)
  local server = servers.get(ride.slot)
  close_offer(ride, OFFER.ACCEPTED)
  ride.status = STATUS.ACCEPTED
  ride.accepted_at = state.now()
  stops.expect(ride, server)
  changes.announce(ride, server)
end

-- `location` is where its server now is, or '' to leave that where it was.
function changes.complete(ride, location)
  local server = changes.release(ride, EVENT.COMPLETED, OFFER.ACCEPTED, location)
  ride.accepted_at = math.min(ride.accepted_at, state.now())
  ride.picked_up_at = math.min(ride.picked_up_at, state.now())
  finish(ride, STATUS.COMPLETED)
  changes.announce(ride, server)
end

-- A driver who has gone on to a next job has finished the one before it.
function changes.open_job_of(ride)
  local server = servers.get(ride.slot)
  if server.request_id == ride.request_id then
    return
  end
  local earlier = rides.of_job(server.request_id)
  if earlier then
    changes.complete(earlier, earlier.dropoff)
  else
    changes.end_job(server, server.request_id, EVENT.COMPLETED, '')
  end
  -- That has stored another copy of this ride, whose timer this copy must know of in order to clear it.
  ride.timer_at = rides.find(ride.id).timer_at
end

-- Has the service keep the `next_free` of the server that has this ride aboard, from where that stands.
function changes.follow_trip(ride, server, trip_ms)
  server.ends = false
  ride.expected_dropoff_at = math.huge
  if ride.dropoff ~= '' then
    job_end.follow_trip(server, ride.dropoff, trip_ms)
  end
  -- An update to a server that has been removed would bring it back onto its readers' maps.
  fleet.store(server, not server.offline and EVENT.SERVER_UPDATED)
  if server.ends then
    ride.expected_dropoff_at = state.time_of(server.ends.expected)
  end
end

function changes.pick_up(ride)
  changes.open_job_of(ride)
  local server = servers.get(ride.slot)
  local now = state.now()
  close_offer(ride, OFFER.ACCEPTED)
  ride.status = STATUS.ABOARD
  ride.accepted_at = math.min(ride.accepted_at, now)
  ride.picked_up_at = now
  ride.expected_pickup_at = math.huge
  tally.add(FIGURE.WAIT_MS, math.max(0, now - (ride.deadline - ride.max_wait)))

  require('positions').report(server, ride.pickup, math.huge, session.clock())
  changes.follow_trip(ride, server, ride.trip_ms)
  changes.announce(ride, server)
end

return changes
