#!lua
-- Gives up on a plan that keeps failing. The prices in force stay, and requests go on.
--
-- ARGV: the lease's holder; the number of requests or fleet changes after which to try again.
-- Returns: {}.
local lease = require('lease')
local ledger = require('session').ledger

local holder = ARGV[1]
local pause = tonumber(ARGV[2])

local refusal = lease.refuse(holder)
if refusal then
  return refusal
end
ledger.plan_due = ledger.sequence + pause
ledger.changes_left = pause
lease.finish()
return {}
