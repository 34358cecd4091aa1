#!lua
-- Gives up on a plan that keeps failing. The prices in force stay, and requests go on.
--
-- ARGV: holder, the number of requests or fleet changes after which to try again.
local lease = require('lease')
local ledger = require('session').ledger

local holder, pause = ARGV[1], tonumber(ARGV[2])

local refusal = lease.refuse(holder)
if refusal then
  return refusal
end
ledger.plan_due, ledger.changes_left = ledger.sequence + pause, pause
lease.finish()
return {}
