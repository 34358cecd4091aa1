-- Fires the timers that are due, and hands a worker the next duty. Any worker may ask for this at any time.
local changes = require('rides/changes')
local duties = require('rides/duties')
local rides = require('rides/rides')
local session = require('session')
local state = require('rides/state')
local tally = require('rides/tally')
local timers = require('rides/timers')

local ticks = {}

local MOST_TIMERS_AN_OPERATION = 50
local FINISH = '<c1Bdd' -- The code, the DUTY, when it was claimed, and when another could be useful.
local REARM = '<c1Hc0' -- The code and a ride's id.

local ledger = session.ledger

-- Does what is due for a ride. Its server may have reported since the timer was set, and then nothing is.
function ticks.fire(ride)
  local now = state.now()
  if timers.due_at(ride) > now then
    rides.save(ride)
    return
  elseif ride.status == STATUS.WAITING then
    changes.give_up(ride)
    return
  elseif ride.status == STATUS.SCHEDULED then
    ride.review_at = math.huge
    rides.save(ride)
  elseif ride.offer_expires_at <= now then
    changes.expire_offer(ride)
  else
    changes.withdraw(ride)
  end
  duties.want_round(now) -- A round at this very time comes after the timers.
end

-- `Claim` in rides/timers.py.
local function pack_claim(duty)
  local to_review = state.counts[LIST.TO_REVIEW]
  return struct.pack('<Bdddd', duty, state.now(), to_review, state.rules.round, state.rules.effort)
end

-- Goes through all that is due by `last_time`, in order. `reach` is called with each one's time first.
-- Returns the outcome if there is more to do; or nil, and why the call has to halt, if it has.
local function run_until(last_time, reach)
  for _ = 1, MOST_TIMERS_AN_OPERATION do
    duties.skip_moves_until(last_time)
    local timer_at, ride_id = timers.first()
    local duty_at, duty = duties.first()
    if math.min(timer_at, duty_at) > last_time then
      return nil
    elseif timer_at <= math.max(duty_at, state.now()) then
      reach(timer_at)
      ticks.fire(rides.find(ride_id))
    elseif duty == DUTY.ROUND and session.config.blocking and session.plan_is_due() then
      return nil, HALT.PLAN_DUE
    else
      reach(duty_at)
      if duties.claim(duty) then
        return OUTCOME.DUTY .. pack_claim(duty)
      end
    end
  end
  return OUTCOME.UNFINISHED
end

-- The operation that does what is due on a real clock.
function ticks.tick()
  if not session.config.manual then
    local now = state.now()
    local more_to_do, halt = run_until(now, function(due_at)
      tally.add(FIGURE.LATENESS_MS, now - due_at)
    end)
    if more_to_do or halt then
      return more_to_do, halt
    end
  end
  return OUTCOME.DONE .. struct.pack('<d', tally.due_in_ms())
end

-- Moves a manual clock from one timer to the next, as far as `wanted`. It returns as `run_until` does.
function ticks.step_towards(wanted, is_first_step)
  -- An earlier jump that was cut short may have put the next round off until its own end.
  if is_first_step then
    duties.want_round_if_needed()
  end
  local last_time = state.time_of(wanted)
  return run_until(last_time, function(due_at)
    ledger.clock = math.max(ledger.clock, math.min(due_at - ledger.ready_at, wanted))
  end)
end

function ticks.finish_duty(operation)
  local _, duty, claimed_at, useful_at = struct.unpack(FINISH, operation)
  duties.finish(duty, claimed_at, useful_at)
  return OUTCOME.DONE
end

-- The operation that sets a ride's timer again, after a change to the time in which servers go stale.
function ticks.rearm(operation)
  local _, ride_id = struct.unpack(REARM, operation)
  local ride = rides.find(ride_id)
  if ride then
    rides.save(ride)
  end
  return OUTCOME.DONE
end

return ticks
