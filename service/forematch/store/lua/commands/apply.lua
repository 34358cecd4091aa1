#!lua
-- Applies a session's operations in order, and brings the caller's view up to date. applier.py calls it.
--
-- ARGV: the view's cursor, or ''; a stamp for this call's log entry; the fleet's capacities;
--       '1' to write even if nothing changed, so that a WAIT that follows has a write to wait for;
--       the receipt that this worker last got, or ''; the Unix millisecond until which a reminder that this
--       worker has set covers its calls; the operations, if any.
-- Returns: a HALT; 1 if a plan is wanted; how often the guard overrode; the plan's age in ms, or -1;
--          an outcome for each operation that it came to; a receipt; the fields of `News` in log.py;
--          those of `RideNews` in rides/news.py, or false.
local lifetime = require('lifetime')
local session = require('session')
if session.refusal then
  return session.refusal
end

local cursor = ARGV[1]
local stamp = ARGV[2]
local capacities = ARGV[3]
local always_write = ARGV[4] == '1'
local receipt = ARGV[5]
local reminded_until = ARGV[6]
local FIXED_ARGUMENTS = 6
local operation_count = #ARGV - FIXED_ARGUMENTS

-- Work is counted as in session.lua.
local WORK_AN_OPERATION = 100
local MOST_WORK_A_CALL = 12000
local WORK_BETWEEN_LOOKS = 1000 -- At the stopwatch.
local NO_PLAN_AGE = -1

if session.format < SHARED.FORMAT then
  require('migrate')(string.reverse(stamp)) -- The log's start must not have the stamp of its first entry.
end
local log = require('log')
local losses = require('losses')
local view = require('view')
local writes = require('writes')

local is_used = false -- Whether any operation has come from a client, and not from the session's timers.

-- A client's operation may set a timer, and its worker may die right afterwards. So the directory must
-- already have a reminder to look at the session. rides/reminders.py says how that works.
local function lacks_reminder(code)
  local may_set_timers = session.ride_rules or code == OPERATION.BOOK or code == OPERATION.CONFIGURE
  return may_set_timers and not session.config.manual and lifetime.now > tonumber(reminded_until)
end

-- Returns the operation's outcome; or nil, and why the call has to halt.
local function apply(operation)
  local code = string.sub(operation, 1, 1)
  if code == OPERATION.ASSIGN or code == OPERATION.ASSIGN_BY_SPEED then
    is_used = true
    return require('assign').apply(operation)
  elseif not string.find(SHARED.BACKGROUND_OPERATIONS, code, 1, true) then
    is_used = true
    if lacks_reminder(code) then
      return nil, HALT.NO_REMINDER
    end
  end

  if code == OPERATION.TRACK then
    return require('updates').track(operation)
  elseif code == OPERATION.PUT then
    return require('updates').put(operation, capacities)
  elseif code == OPERATION.RELEASE then
    return require('releases').release(operation)
  elseif code == OPERATION.REMOVE then
    return require('releases').remove(operation)
  elseif code == OPERATION.SET_ETA then
    return require('etas').set(operation)
  elseif code == OPERATION.SET_CLOCK then
    return require('clock').set(operation)
  elseif code == OPERATION.CONFIGURE then
    return require('options').change(operation)
  end
  return require('rides/operations')(code, operation)
end

local outcomes = {}
local halt = HALT.NONE

-- Goes on until an operation halts the call, or the call has run long enough. The worker resends the rest.
local function apply_in_order()
  local is_late = operation_count > 1 and require('stopwatch')
  local next_look = WORK_BETWEEN_LOOKS
  for number = 1, operation_count do
    local outcome, reason = apply(ARGV[FIXED_ARGUMENTS + number])
    if not outcome then
      halt = reason
      return
    end
    outcomes[number] = outcome
    session.work = session.work + WORK_AN_OPERATION
    if session.work >= next_look and number < operation_count then
      if session.work >= MOST_WORK_A_CALL or is_late() then
        return
      end
      next_look = math.min(session.work + WORK_BETWEEN_LOOKS, MOST_WORK_A_CALL)
    end
  end
end

local config = session.config
local ledger = session.ledger
local overrides_before = ledger.overrides

losses.check_receipt(receipt)
view.read(cursor)
writes.whole(apply_in_order)
local log_entries = log.close(stamp)
writes.flush()
local packed_ledger = session.save(always_write)
if is_used and config.ttl > 0 then -- A session that is used lives on, whatever it answers.
  lifetime.expire_in(config.ttl)
end

local nobody_is_planning = ledger.lease_until <= lifetime.now
local plan_is_wanted = not config.blocking and session.plan_is_due() and nobody_is_planning
return {
  halt,
  plan_is_wanted and 1 or 0,
  ledger.overrides - overrides_before,
  config.guided and lifetime.now - ledger.planned_at or NO_PLAN_AGE,
  outcomes,
  losses.receipt(),
  view.news(packed_ledger, log_entries),
  session.has_ride_news and require('rides/tally').news(),
}
