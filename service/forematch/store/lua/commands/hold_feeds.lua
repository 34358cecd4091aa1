#!lua
-- Holds feeds for a copy of the fleet that is catching up, or lets them go again.
--
-- ARGV: the copy's name, of eight random bytes; its position in the log, or '' once it has caught up.
-- Returns: {}.
local session = require('session')
if session.refusal then
  return session.refusal
end

local name = ARGV[1]
local position = tonumber(ARGV[2])

if session.format < SHARED.FORMAT then
  require('migrate')(name) -- Being random, the name serves as a stamp.
end
local feed_hold = require('feed_hold')
if position then
  feed_hold.mark(name, position)
else
  feed_hold.clear(name)
end
return {}
