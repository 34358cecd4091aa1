#!lua
-- Claims a session id for a creation, under a lease. What a failed or expired session left is erased.
--
-- ARGV: token, fingerprint of the body, description (JSON), lease in ms.
-- Returns: { 'started' }, { 'same' } for a repeat, or { 'different' }.
local lifetime = require('lifetime')

local token, fingerprint, description, lease = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])

local status, _, existing = lifetime.inspect('fingerprint')
if status == 'unsupported' then
  return status
elseif status == 'preparing' or status == 'ready' then
  return { existing == fingerprint and 'same' or 'different' }
end
lifetime.erase()
lifetime.start('token', token, 'fingerprint', fingerprint, 'description', description)
lifetime.expire_in(lease)
return { 'started' }
