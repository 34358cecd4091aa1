-- The operation by which a driver or a rider takes a step in a ride, as rides/operations.py packs it.
local changes = require('rides/changes')
local fleet = require('fleet')
local records = require('rides/records')
local rides = require('rides/rides')
local roster = require('roster')
local session = require('session')
local state = require('rides/state')
local ticks = require('rides/ticks')

local steps = {}

-- The code, the ride's id, the STEP, the server's id, and the form and location of a drop-off.
local LAYOUT = '<c1Hc0BHc0BHc0'

-- Each of these returns an outcome's code if the step is out of order. `is_holder` says whether it comes from
-- the server that holds the ride, or has completed it.
local by_step = {}

by_step[STEP.ACCEPT] = function(ride, is_holder)
  if not is_holder then
    return OUTCOME.OFFER_WITHDRAWN
  elseif ride.status == STATUS.OFFERED then
    changes.accept(ride)
  end
end

by_step[STEP.DECLINE] = function(ride, is_holder, server_id)
  if is_holder and ride.status <= STATUS.ACCEPTED then
    changes.decline(ride, '')
  elseif is_holder or not records.has_passed_over(ride, server_id) then
    return OUTCOME.WRONG_STATUS
  else
    records.pass_over(ride, server_id, math.huge) -- Its answer may have come too late for its offer.
    rides.save(ride)
  end
end

by_step[STEP.PICKUP] = function(ride, is_holder)
  if not is_holder then
    return OUTCOME.WRONG_STATUS
  elseif ride.status <= STATUS.ACCEPTED then
    changes.pick_up(ride)
  end
end

by_step[STEP.DROPOFF] = function(ride, is_holder, _, location)
  if not is_holder then
    return OUTCOME.WRONG_STATUS
  elseif ride.status <= STATUS.ABOARD then
    changes.open_job_of(ride)
    changes.complete(ride, location ~= '' and location or ride.dropoff)
  end
end

by_step[STEP.CANCEL] = function(ride)
  if ride.status <= STATUS.ACCEPTED then
    changes.cancel(ride, '')
  elseif ride.status ~= STATUS.CANCELLED then
    return OUTCOME.WRONG_STATUS
  end
end

-- A cancellation may overtake its booking, so the id is remembered.
local function cancel_unbooked(ride_id)
  if not rides.find(ride_id) then
    local ride = rides.new(ride_id)
    ride.status = STATUS.CANCELLED
    rides.save(ride)
  end
  return OUTCOME.CANCELLED_UNBOOKED
end

local function note_sign_of_life(server_id)
  local server = session.config.max_age > 0 and server_id ~= '' and roster.find(server_id)
  if server and server.seen < session.clock() then
    server.seen = session.clock()
    fleet.store(server)
  end
end

function steps.take(operation)
  local _, ride_id, step, server_id, form, location = struct.unpack(LAYOUT, operation)
  local ride = rides.find(ride_id)
  if not ride or ride.number == 0 then
    return step == STEP.CANCEL and cancel_unbooked(ride_id) or OUTCOME.UNKNOWN_RIDE
  elseif location ~= '' and form ~= ride.form then
    return OUTCOME.WRONG_FORM .. string.char(ride.form)
  end
  if ride.timer_at <= state.now() then -- A step must not depend on how soon a worker came to the timer.
    ticks.fire(ride)
  end

  local is_holder = ride.server_id == server_id and ride.status <= STATUS.COMPLETED
  local out_of_order = by_step[step](ride, is_holder, server_id, location)
  if not out_of_order then
    note_sign_of_life(server_id)
  end
  return (out_of_order or OUTCOME.DONE) .. records.pack(ride)
end

return steps
