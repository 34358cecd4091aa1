#!lua
-- Puts a plan in force, and ends the lease. Each view prices its servers from the field.
--
-- ARGV: the lease's holder; the price field; the sequence number at which the next plan is due;
--       how much to add to the joins and departures that make one due sooner.
-- Returns: {}.
local lease = require('lease')
local lifetime = require('lifetime')
local ledger = require('session').ledger

local holder = ARGV[1]
local price_field = ARGV[2]
local next_due = tonumber(ARGV[3])
local more_changes = tonumber(ARGV[4])

local refusal = lease.refuse(holder)
if refusal then
  return refusal
end
redis.call('HSET', KEY.PLAN, 'field', price_field)
ledger.plan = ledger.plan + 1
ledger.planned_at = lifetime.now
ledger.plan_due = next_due
ledger.changes_left = ledger.changes_left + more_changes
lease.finish()
return {}
