#!lua
-- Writes one chunk of a session that is being prepared, and renews the creation's lease.
-- A failover can lose a chunk that was acknowledged, so each must be the next in line.
--
-- ARGV: the creation's token; the lease in ms; the chunk's number from 0, or -1 for a note of progress;
--       a key's position in KEYS; a command for that key, and its arguments.
-- Returns: {}.
local creation = require('creation')
local lifetime = require('lifetime')

local token = ARGV[1]
local lease_ms = tonumber(ARGV[2])
local chunk_number = tonumber(ARGV[3])
local key = KEYS[tonumber(ARGV[4])]
local command = ARGV[5]
local FIRST_COMMAND_ARGUMENT = 6

local refusal = creation.refuse(token)
if refusal then
  return refusal
end
if chunk_number >= 0 then
  local chunks_written = tonumber(redis.call('HGET', KEY.STATE, 'chunks') or 0)
  if chunk_number ~= chunks_written then
    return 'missing'
  end
  redis.call('HINCRBY', KEY.STATE, 'chunks', 1)
end
redis.call(command, key, unpack(ARGV, FIRST_COMMAND_ARGUMENT))
lifetime.expire_in(lease_ms)
return {}
