#!lua flags=allow-oom
-- Erases what a failed creation wrote. Given an error, it leaves a note of it for whoever is polling.
--
-- ARGV: token, error ('' for no note), how long the note stays in ms.
local keys = require('keys')
local lifetime = require('lifetime')

local token, problem, stay = ARGV[1], ARGV[2], tonumber(ARGV[3])

local refusal = lifetime.refuse_creator(token)
if refusal then
  return refusal
end
local description = redis.call('HGET', keys.state, 'description')
lifetime.erase()
if problem ~= '' then
  lifetime.start('token', token, 'description', description)
  redis.call('HSET', keys.state, 'status', 'failed', 'error', problem)
  lifetime.expire_in(stay)
end
return {}
