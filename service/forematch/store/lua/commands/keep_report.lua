#!lua
-- Keeps a session's latest report, so that no worker solves it twice.
--
-- ARGV: the session's token; the report.
-- Returns: {}.
local lifetime = require('lifetime')

local expected_token = ARGV[1]
local report = ARGV[2]

local status, token = lifetime.inspect()
if status ~= 'ready' or token ~= expected_token then
  return 'missing'
end
redis.call('HSET', KEY.PLAN, 'report', report)
return {}
