#!lua flags=allow-oom
-- Keeps the directory of sessions, which lives apart from them: KEYS are its entries, in id order,
-- and the times at which the sweeper should next look at each.
--
-- ARGV: an action, and for
--   'enter'    an entry, ms until its first look, the most entries allowed; returns { 0 } if it is full
--   'schedule' an entry, ms until its next look (-1 for never)
--   'strike'   an entry
--   'due'      how many entries to return, ms for which other sweepers should leave them alone
local entries, schedule = KEYS[1], KEYS[2]
local action = ARGV[1]
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

if action == 'due' then
  local due = redis.call('ZRANGEBYSCORE', schedule, '-inf', now, 'LIMIT', 0, ARGV[2])
  for _, entry in ipairs(due) do
    redis.call('ZADD', schedule, now + ARGV[3], entry)
  end
  return due
end

local entry, delay = ARGV[2], tonumber(ARGV[3])
if action == 'enter' then
  if redis.call('ZCARD', entries) >= tonumber(ARGV[4]) then
    return { 0 }
  end
  redis.call('ZADD', entries, 0, entry)
elseif action == 'strike' then
  redis.call('ZREM', entries, entry)
end
if action == 'strike' or delay < 0 then
  redis.call('ZREM', schedule, entry)
else
  redis.call('ZADD', schedule, now + delay, entry)
end
return { 1 }
