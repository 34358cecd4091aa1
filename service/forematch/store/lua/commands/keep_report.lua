#!lua
-- Keeps a session's latest report, so that no worker solves it twice.
--
-- ARGV: token, the report.
local keys = require('keys')
local lifetime = require('lifetime')

local status, token = lifetime.inspect()
if status ~= 'ready' or token ~= ARGV[1] then
  return 'missing'
end
redis.call('HSET', keys.plan, 'report', ARGV[2])
return {}
