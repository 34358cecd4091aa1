#!lua flags=allow-oom
-- Keeps the directory of sessions, which lives apart from them.
--
-- KEYS: its entries, in id order; the times at which the sweeper should next look at each.
-- ARGV: the name of one of the actions below, and that action's arguments.
-- Returns: what the action returns.
local entries_key = KEYS[1]
local schedule_key = KEYS[2]
local action_name = ARGV[1]

local seconds, microseconds = unpack(redis.call('TIME'))
local now_ms = seconds * 1000 + math.floor(microseconds / 1000)

local actions = {}

-- Sets the time until an entry's next look. A negative time means never.
function actions.schedule(entry, look_in_ms)
  if tonumber(look_in_ms) < 0 then
    redis.call('ZREM', schedule_key, entry)
  else
    redis.call('ZADD', schedule_key, now_ms + tonumber(look_in_ms), entry)
  end
  return {}
end

-- Returns { 1 }, or { 0 } if the directory is full.
function actions.enter(entry, look_in_ms, most_entries)
  if redis.call('ZCARD', entries_key) >= tonumber(most_entries) then
    return { 0 }
  end
  redis.call('ZADD', entries_key, 0, entry)
  actions.schedule(entry, look_in_ms)
  return { 1 }
end

function actions.strike(entry)
  redis.call('ZREM', entries_key, entry)
  redis.call('ZREM', schedule_key, entry)
  return {}
end

-- Returns up to `count` entries that are due, which other sweepers then leave alone for a while.
function actions.due(count, leave_alone_ms)
  local due = redis.call('ZRANGEBYSCORE', schedule_key, '-inf', now_ms, 'LIMIT', 0, count)
  for _, entry in ipairs(due) do
    actions.schedule(entry, leave_alone_ms)
  end
  return due
end

return actions[action_name](unpack(ARGV, 2))
