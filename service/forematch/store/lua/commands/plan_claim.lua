#!lua
-- Claims the lease on a plan that is due, or renews it for its holder.
--
-- ARGV: the holder; the lease in ms; 'renew' to renew and never claim.
-- Returns: { 'claimed' }, { 'taken' } while another holds it, or { 'current' } if no plan is due.
local lease = require('lease')
local lifetime = require('lifetime')
local session = require('session')
if session.refusal then
  return session.refusal
end

local holder = ARGV[1]
local lease_ms = tonumber(ARGV[2])
local only_renews = ARGV[3] == 'renew'

if not session.plan_is_due() then
  return { 'current' }
end
local may_claim = not only_renews and session.ledger.lease_until <= lifetime.now
if not may_claim and not lease.is_held_by(holder) then
  return { 'taken' }
end
session.ledger.lease_until = lifetime.now + lease_ms
redis.call('HSET', KEY.STATE, 'planner', holder)
session.save()
return { 'claimed' }
