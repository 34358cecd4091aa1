#!lua flags=allow-oom
-- Keeps the reminders to look at sessions' timers, which live apart from the sessions.
--
-- KEYS: the reminders, by the time at which each is due.
-- ARGV: the name of one of the actions below, and that action's arguments.
-- Returns: what the action returns.
local reminders_key = KEYS[1]
local action_name = ARGV[1]

-- Times are rounded up to this, so that the reminders of several workers for one timer are one.
local STEP_MS = 500
-- A reminder comes at a whole hour within two at the latest, so that none for a timer that is gone lingers.
local HOUR_MS = 3600000

local seconds, microseconds = unpack(redis.call('TIME'))
local now_ms = seconds * 1000 + math.floor(microseconds / 1000)

local function first_multiple_after(time, step)
  return (math.floor(time / step) + 1) * step
end

local actions = {}

function actions.add(session_id, due_in_ms)
  local due_at = math.min(now_ms + tonumber(due_in_ms), first_multiple_after(now_ms + HOUR_MS, HOUR_MS))
  due_at = string.format('%d', first_multiple_after(due_at, STEP_MS))
  redis.call('ZADD', reminders_key, due_at, due_at .. ' ' .. session_id)
  return {}
end

function actions.strike(reminder)
  redis.call('ZREM', reminders_key, reminder)
  return {}
end

-- Returns up to `count` reminders that are due, which other workers then leave alone for a while.
function actions.due(count, leave_alone_ms)
  local due = redis.call('ZRANGEBYSCORE', reminders_key, '-inf', now_ms, 'LIMIT', 0, count)
  for _, reminder in ipairs(due) do
    redis.call('ZADD', reminders_key, now_ms + tonumber(leave_alone_ms), reminder)
  end
  return due
end

return actions[action_name](unpack(ARGV, 2))
