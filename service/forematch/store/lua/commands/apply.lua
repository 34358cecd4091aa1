#!lua
-- Applies a session's operations in order, and brings the caller's view up to date.
--
-- ARGV: the view's cursor, or ''; a stamp for this call's log entry; the fleet's capacities;
--       '1' to write even if nothing changed, so that a WAIT that follows has a write to wait for;
--       the receipt that this worker last got, or ''; the operations, if any.
-- Returns: the fields of `Applied`. It and the arguments are laid out in operations.py.
local lifetime = require('lifetime')
local session = require('session')
if session.refusal then
  return session.refusal
end

local WORK_A_CALL, WORK_AN_OPERATION = 12000, 100
local WORK_A_LOOK = 1000 -- At the stopwatch.
local FIXED_ARGUMENTS = 5
local cursor, stamp, capacities, always_write = ARGV[1], ARGV[2], ARGV[3], ARGV[4] == '1'
local receipt = ARGV[5]
local operations = #ARGV - FIXED_ARGUMENTS
local config, ledger = session.config, session.ledger

if session.format < lifetime.FORMAT then
  require('migrate')(string.reverse(stamp))
end
local event_ids = require('event_ids')
local log = require('log')
local view = require('view')
local writes = require('writes')

event_ids.check_receipt(receipt)
view.read(cursor)

local function apply(operation)
  local kind = string.sub(operation, 1, 1)
  if kind == 'a' or kind == 's' then
    return require('assign')(operation)
  elseif kind == 'p' or kind == 't' then
    return require('updates')[kind == 'p' and 'put' or 'track'](operation, capacities)
  elseif kind == 'e' then
    return require('history').set_eta(operation)
  elseif kind == 'c' then
    return require('clock')(operation)
  end
  return require('fleet')[kind == 'r' and 'release' or 'remove'](operation)
end

local outcomes, stopped, overrides = {}, '', ledger.overrides
writes.whole(function()
  local is_late, next_look = operations > 1 and require('stopwatch'), WORK_A_LOOK
  for number = 1, operations do
    local outcome, reason = apply(ARGV[FIXED_ARGUMENTS + number])
    if not outcome then
      stopped = reason
      return
    end
    outcomes[number] = outcome
    session.work = session.work + WORK_AN_OPERATION
    if session.work >= next_look and number < operations then
      if session.work >= WORK_A_CALL or is_late() then
        return
      end
      next_look = math.min(session.work + WORK_A_LOOK, WORK_A_CALL)
    end
  end
end)

log.close(stamp)
writes.flush()
local packed_ledger = session.save(always_write)
if operations > 0 and config.ttl > 0 then -- A session that is used lives on, whatever it answers.
  lifetime.expire_in(config.ttl)
end

local wanted = config.blocking == 0 and session.plan_is_due() and ledger.lease_until <= lifetime.now
local age = config.guided == 1 and lifetime.now - ledger.planned_at or -1
return {
  stopped, wanted and 1 or 0, ledger.overrides - overrides, age, outcomes, event_ids.receipt(),
  view.news(packed_ledger),
}
