#!lua
-- Claims the lease on a plan that is due, or renews it for its holder.
--
-- ARGV: holder, lease in ms, 'renew' to renew and never claim.
-- Returns: { 'claimed' }, { 'taken' } while another holds it, or { 'current' } if no plan is due.
local keys = require('keys')
local lease = require('lease')
local lifetime = require('lifetime')
local session = require('session')
if session.refusal then
  return session.refusal
end

local holder, length, renewing = ARGV[1], tonumber(ARGV[2]), ARGV[3] == 'renew'

if not session.plan_is_due() then
  return { 'current' }
elseif lease.refuse(holder) and (renewing or session.ledger.lease_until > lifetime.now) then
  return { 'taken' }
end
session.ledger.lease_until = lifetime.now + length
redis.call('HSET', keys.state, 'planner', holder)
session.save()
return { 'claimed' }
