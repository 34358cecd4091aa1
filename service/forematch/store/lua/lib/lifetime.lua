-- Whether a session exists. Past its `expires` time it does not, even while its keys await the sweeper:
-- one field decides for all the keys, so a session never serves with some of them gone.
local lifetime = {}

local seconds, microseconds = unpack(redis.call('TIME'))
lifetime.now = seconds * 1000 + math.floor(microseconds / 1000) -- In Unix milliseconds.

-- Returns the session's status ('missing', 'unsupported', 'preparing', 'failed' or 'ready'), then its token,
-- which tells it from an earlier session of the same id, then the state fields asked for.
function lifetime.inspect(...)
  local fields = redis.call('HMGET', KEY.STATE, 'format', 'expires', 'status', 'token', ...)
  local format = fields[1]
  local expires = fields[2]
  if not format then
    return 'missing'
  elseif (tonumber(format) or math.huge) > SHARED.FORMAT then
    return 'unsupported'
  elseif expires and tonumber(expires) <= lifetime.now then
    return 'missing'
  end
  return unpack(fields, 3)
end

-- Zero milliseconds means never.
function lifetime.expire_in(milliseconds)
  if milliseconds > 0 then
    redis.call('HSET', KEY.STATE, 'expires', lifetime.now + milliseconds)
  else
    redis.call('HDEL', KEY.STATE, 'expires')
  end
end

return lifetime
