#!lua
-- Has bulk updates wait for a copy of the fleet that is catching up, or lets them go again.
--
-- ARGV: the copy's name, of eight random bytes; its position in the log, or '' once it has caught up.
local lifetime = require('lifetime')
local session = require('session')
if session.refusal then
  return session.refusal
end

local name = ARGV[1]
local position = tonumber(ARGV[2])

if session.format < lifetime.FORMAT then
  require('migrate')(name)
end
if position then
  require('brake').hold(name, position)
else
  require('brake').release(name)
end
return {}
