#!lua
-- Writes one chunk of a session that is being prepared, and renews the creation's lease.
-- A failover can lose a chunk that was acknowledged, so each must be the next in line.
--
-- ARGV: token, lease in ms, the chunk's number from 0 (-1 for a note of progress), the key's name,
--       a command and its arguments.
local keys = require('keys')
local lifetime = require('lifetime')

local token, lease, chunk, name, command = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4], ARGV[5]

local refusal = lifetime.refuse_creator(token)
if refusal then
  return refusal
end
if chunk ~= '-1' then
  if chunk ~= (redis.call('HGET', keys.state, 'chunks') or '0') then
    return 'missing'
  end
  redis.call('HINCRBY', keys.state, 'chunks', 1)
end
redis.call(command, keys[name], unpack(ARGV, 6))
lifetime.expire_in(lease)
return {}
