-- The sorted set `timers`, which has the id of each ride that something is due to happen to, by that time.
-- A ride has one timer, and its record says what that is for. ticks.lua fires them.
local servers = require('servers')
local session = require('session')
local state = require('rides/state')
local writes = require('writes')

local timers = {}

-- When the server that holds a ride goes stale, unless it reports first.
function timers.stale_at(ride)
  local max_age = session.config.max_age
  if max_age == 0 then
    return math.huge
  end
  return state.time_of(servers.get(ride.slot).seen + max_age) + 1
end

function timers.due_at(ride)
  if ride.status == STATUS.SCHEDULED then
    return ride.review_at
  elseif ride.status == STATUS.WAITING then
    return ride.deadline
  elseif ride.status == STATUS.OFFERED or ride.status == STATUS.ACCEPTED then
    return math.min(ride.offer_expires_at, timers.stale_at(ride))
  end
  return math.huge
end

local function write(ride_id, due_at)
  if due_at == math.huge then
    redis.call('ZREM', KEY.TIMERS, ride_id)
  else
    redis.call('ZADD', KEY.TIMERS, writes.integer(due_at), ride_id)
  end
end

-- Sets the ride's timer by its record. This is not held back, as a call may fire a timer that it has set.
function timers.set(ride)
  local due_at = timers.due_at(ride)
  if due_at ~= ride.timer_at then
    write(ride.id, due_at)
    writes.on_failure(write, ride.id, ride.timer_at)
    ride.timer_at = due_at
  end
end

-- Returns the earliest timer's time, and its ride's id if there is one.
function timers.first()
  local ride_id, due_at = unpack(redis.call('ZRANGE', KEY.TIMERS, 0, 0, 'WITHSCORES'))
  return tonumber(due_at or math.huge), ride_id
end

return timers
