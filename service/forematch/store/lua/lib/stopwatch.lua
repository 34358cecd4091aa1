-- Ends a call that is slower than its work foretells. After a fork, for one, each page that Redis writes must
-- first be copied. Redis 7.2 has no clock that runs during a script, so there the count of work decides.
local LONGEST_SECONDS = 0.015

local function wall_clock()
  local seconds, microseconds = unpack(redis.call('TIME'))
  return seconds + microseconds / 1e6
end

local has_os_clock = rawget(_G, 'os') ~= nil -- Only newer servers have it.
local clock = has_os_clock and os.clock or wall_clock
local started = clock()

-- Whether the call has run long enough, since this module was first required.
return function()
  return clock() - started >= LONGEST_SECONDS
end
