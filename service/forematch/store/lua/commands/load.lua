#!lua
-- Writes one chunk of a session that is being prepared, and renews the creation's lease.
--
-- ARGV: token, lease in ms, the key's name, a command and its arguments.
local keys = require('keys')
local lifetime = require('lifetime')

local token, lease, name, command = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]

local refusal = lifetime.refuse_creator(token)
if refusal then
  return refusal
end
redis.call(command, keys[name], unpack(ARGV, 5))
lifetime.expire_in(lease)
return {}
