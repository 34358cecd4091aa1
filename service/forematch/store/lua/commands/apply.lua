#!lua
-- Applies a session's operations in order: requests and fleet changes, packed as in operations.py.
--
-- ARGV: the plan that the prices come from; a price for each operation; shortlists; the fleet's limits;
--       '1' to write even if nothing changed, so that a WAIT that follows has a write to wait for;
--       the operations.
-- Returns: why it stopped early ('plan', 'prices', or '' when done or long enough), whether a background plan
--       is wanted, the guard's overrides, the plan's age in ms (-1 with none), the outcomes so far, the
--       number of searches, the slots that shortlists named in vain, the session's token, the ledger.
local lifetime = require('lifetime')
local session = require('session')
if session.refusal then
  return session.refusal
end
local shortlists = require('shortlists')
local writes = require('writes')

local WORK_A_CALL, WORK_AN_OPERATION = 17000, 130 -- Some 10 to 15 ms a call.
local WORK_A_LOOK = 1000 -- At the stopwatch.
local WORK_A_FLEET_CHANGE = 300 -- Besides: it rewrites nodes up the whole index.
local priced_for, prices, listed, limits, always_write = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5] == '1'
local operations = #ARGV - 5
local config, ledger = session.config, session.ledger
local overrides, touched = ledger.overrides, false

local function apply(operation, position)
  local kind = string.sub(operation, 1, 1)
  if kind == 'a' then
    return require('assign')(operation, position)
  end
  local fleet, price = require('fleet'), 0
  session.work = session.work + WORK_A_FLEET_CHANGE
  if kind == 'd' then
    return fleet.remove(operation)
  elseif config.guided == 1 then
    if priced_for ~= session.token .. ledger.plan then
      return nil, 'prices'
    end
    price = struct.unpack('<d', prices, 8 * position - 7)
  end
  return (kind == 'p' and fleet.put or fleet.release)(operation, price, limits)
end

shortlists.open(listed, operations)
local outcomes, stopped = {}, ''
local is_late, next_look = operations > 1 and require('stopwatch'), WORK_A_LOOK
for position = 1, operations do
  local outcome, reason = apply(ARGV[5 + position], position)
  if not outcome then
    stopped = reason
    break
  end
  outcomes[position] = outcome
  touched = touched or string.sub(outcome, 1, 1) == 'D'
  session.work = session.work + WORK_AN_OPERATION
  if session.work >= next_look and position < operations then
    if session.work >= WORK_A_CALL or is_late() then
      break
    end
    next_look = math.min(session.work + WORK_A_LOOK, WORK_A_CALL)
  end
end

writes.flush()
local written, packed_ledger = session.save(always_write or touched)
if written and config.ttl > 0 then
  lifetime.expire_in(config.ttl)
end

local wanted = config.blocking == 0 and session.plan_is_due() and ledger.lease_until <= lifetime.now
local age = config.guided == 1 and lifetime.now - ledger.planned_at or -1
return {
  stopped, wanted and 1 or 0, ledger.overrides - overrides, age, outcomes,
  session.searches, shortlists.taken(), session.token, packed_ledger,
}
