#!lua flags=allow-oom
-- Erases what a failed creation wrote. Given an error, it leaves a note of it for whoever is polling.
--
-- ARGV: the creation's token; the error as JSON, or '' for no note; how long the note stays, in ms.
-- Returns: {}.
local creation = require('creation')
local lifetime = require('lifetime')

local token = ARGV[1]
local problem = ARGV[2]
local stays_ms = tonumber(ARGV[3])

local refusal = creation.refuse(token)
if refusal then
  return refusal
end
local description = redis.call('HGET', KEY.STATE, 'description')
creation.erase()
if problem ~= '' then
  creation.start('token', token, 'description', description)
  redis.call('HSET', KEY.STATE, 'status', 'failed', 'error', problem)
  lifetime.expire_in(stays_ms)
end
return {}
