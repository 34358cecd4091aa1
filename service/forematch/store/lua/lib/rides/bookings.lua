-- Books rides and amends them, as rides/operations.py packs that, and decides when each begins to wait.
local changes = require('rides/changes')
local demand = require('demand')
local duties = require('rides/duties')
local forms = require('forms')
local records = require('rides/records')
local rides = require('rides/rides')
local servers = require('servers')
local session = require('session')
local state = require('rides/state')
local stops = require('rides/stops')

local bookings = {}

-- The code, the id, the digest, the most open rides, `max_wait` or infinity, the form and tags, and the plan.
local BOOKING = '<c1Hc0Hc0ddBHc0I4c0'
local AMENDMENT = '<c1Hc0dI4c0' -- The code, the id, the version that the worker read, and the plan.
local PLAN = '<Hc0Hc0dI4c0' -- All that can be amended: the pickup, drop-off, `pickup_at` and details.
local REVIEW = '<c1Hc0dd' -- The code, the id, the version, and when to review it next, or 0 to let it wait.

-- A ride is one rider in the forecast, however many offers it takes.
function bookings.count_as_demand(ride)
  if ride.is_counted == 0 then
    ride.is_counted = 1
    demand.note_request({ id = ride.id, location = ride.pickup, tags = ride.tags })
  end
end

local function begin_to_wait(ride)
  ride.status = STATUS.WAITING
  ride.review_at = math.huge
  bookings.count_as_demand(ride)
  duties.want_round()
end

-- Sets a ride's status by its `pickup_at`, when that is new.
local function schedule(ride)
  local now = state.now()
  local wanted_at = ride.pickup_at < math.huge and ride.pickup_at or now
  ride.deadline = wanted_at + ride.max_wait
  ride.reason = ''
  if wanted_at > now then
    changes.schedule(ride)
  else
    begin_to_wait(ride)
  end
end

local function is_too_far_ahead(pickup_at)
  return pickup_at < math.huge and pickup_at > state.now() + RIDE.FARTHEST_AHEAD_MS
end

-- The outcome of a new booking that cannot be taken, or nil.
local function refuse(form, pickup_at, most_open_rides)
  local may_be_flat = session.ledger.form ~= FORM.EARTH and not session.config.routed
  local wrong_form = forms.refuse(form)
  if may_be_flat and form ~= FORM.EARTH and session.config.speed == 0 then
    return OUTCOME.NO_SPEED
  elseif wrong_form then
    return wrong_form
  elseif is_too_far_ahead(pickup_at) then
    return OUTCOME.TOO_FAR_AHEAD
  elseif state.open_rides() >= most_open_rides then
    return OUTCOME.TOO_MANY_RIDES
  end
  return nil
end

function bookings.book(operation)
  local _, id, digest, most_open_rides, max_wait, form, tags, plan = struct.unpack(BOOKING, operation)
  local earlier = rides.find(id)
  if earlier and earlier.number > 0 then
    return earlier.digest == digest and OUTCOME.REPEATED .. records.pack(earlier) or OUTCOME.ID_REUSED
  end
  local ride = rides.new(id)
  ride.pickup, ride.dropoff, ride.pickup_at, ride.details = struct.unpack(PLAN, plan)
  local refusal = refuse(form, ride.pickup_at, earlier and math.huge or most_open_rides)
  if refusal then
    return refusal
  end

  forms.settle(form, ride.pickup)
  if not session.ride_rules then
    state.set_rules(RIDE.RULES_UNLESS_GIVEN)
  end
  state.booked = state.booked + 1
  ride.number = state.booked
  ride.digest = digest
  ride.form = form
  ride.tags = tags
  ride.max_wait = max_wait < math.huge and max_wait or state.rules.max_wait
  ride.booked_at = state.now()
  ride.trip_ms = stops.drive_ms(ride.pickup, ride.dropoff)
  if earlier then
    changes.cancel(ride, '')
    return OUTCOME.ADDED .. records.pack(ride)
  end

  schedule(ride)
  if ride.deadline <= state.now() then
    changes.give_up(ride)
  else
    rides.announce(ride)
  end
  return OUTCOME.ADDED .. records.pack(ride)
end

-- Gives the ride an amended plan, which the worker has checked against this version. Nothing is stored.
-- Returns the outcome if it cannot be taken.
function bookings.replan(ride, plan)
  local pickup, dropoff, pickup_at, details = struct.unpack(PLAN, plan)
  if is_too_far_ahead(pickup_at) then
    return OUTCOME.TOO_FAR_AHEAD
  end
  if pickup ~= ride.pickup or dropoff ~= ride.dropoff then
    ride.trip_ms = stops.drive_ms(pickup, dropoff)
  end
  if pickup_at ~= ride.pickup_at then
    ride.deadline = (pickup_at < math.huge and pickup_at or state.now()) + ride.max_wait
  end
  ride.pickup = pickup
  ride.dropoff = dropoff
  ride.pickup_at = pickup_at
  ride.details = details
  return nil
end

-- Returns the server, if that has changed its stops.
local function follow_new_dropoff(ride)
  local server = servers.get(ride.slot)
  if ride.status == STATUS.ABOARD then
    changes.follow_trip(ride, server, stops.drive_ms(server.location, ride.dropoff))
  else
    stops.expect(ride, server)
  end
  return ride.status ~= STATUS.OFFERED and server
end

function bookings.amend(operation)
  local _, id, version, plan = struct.unpack(AMENDMENT, operation)
  local ride = rides.find_unchanged(id, version)
  if not ride then
    return OUTCOME.RETRY
  end
  local before = { pickup = ride.pickup, dropoff = ride.dropoff, pickup_at = ride.pickup_at }
  local refusal = bookings.replan(ride, plan)
  if refusal then
    return refusal
  end

  local has_moved_ahead = ride.status == STATUS.SCHEDULED and ride.pickup ~= before.pickup
  if ride.pickup_at ~= before.pickup_at or has_moved_ahead then
    schedule(ride)
  end
  local has_new_stop = ride.slot ~= '' and ride.dropoff ~= before.dropoff
  changes.announce(ride, has_new_stop and follow_new_dropoff(ride))
  if ride.status == STATUS.WAITING and ride.deadline <= state.now() then
    changes.give_up(ride)
  end
  return OUTCOME.DONE .. records.pack(ride)
end

-- The operation by which a round says whether it is time to look for a booking's driver.
function bookings.review(operation)
  local _, id, version, review_at = struct.unpack(REVIEW, operation)
  local ride = rides.find_unchanged(id, version)
  if not ride then
    return OUTCOME.RETRY
  elseif review_at > 0 then
    ride.review_at = review_at
    rides.save(ride)
  else
    begin_to_wait(ride)
    rides.announce(ride)
  end
  return OUTCOME.DONE
end

return bookings
