#!lua flags=allow-oom
-- Erases a session at once; Redis frees the memory in the background.
--
-- ARGV: token, so that a newer session of the same id is left alone.
local lifetime = require('lifetime')

local status, token = lifetime.inspect()
if status == 'unsupported' then
  return status
elseif token ~= ARGV[1] then
  return 'missing'
end
lifetime.erase()
return {}
