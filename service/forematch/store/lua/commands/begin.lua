#!lua
-- Claims a session id for a creation, under a lease. What a failed or expired session left is erased.
--
-- ARGV: the creation's token; the fingerprint of its body; its description as JSON; the lease in ms.
-- Returns: { 'started' }; or if the id is taken, { 'same' } for a repeat and otherwise { 'different' }.
local creation = require('creation')
local lifetime = require('lifetime')

local token = ARGV[1]
local fingerprint = ARGV[2]
local description = ARGV[3]
local lease_ms = tonumber(ARGV[4])

local status, _, stored_fingerprint = lifetime.inspect('fingerprint')
if status == 'unsupported' then
  return status
elseif status == 'preparing' or status == 'ready' then
  return { stored_fingerprint == fingerprint and 'same' or 'different' }
end
creation.erase()
creation.start('token', token, 'fingerprint', fingerprint, 'description', description)
lifetime.expire_in(lease_ms)
return { 'started' }
