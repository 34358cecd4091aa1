#!lua flags=allow-oom
-- Erases a session at once; Redis frees the memory in the background.
--
-- ARGV: the session's token, so that a newer session of the same id is left alone.
-- Returns: {}.
local creation = require('creation')
local lifetime = require('lifetime')

local expected_token = ARGV[1]

local status, token = lifetime.inspect()
if status == 'unsupported' then
  return status
elseif token ~= expected_token then
  return 'missing'
end
creation.erase()
return {}
