-- Whether a session exists. Past its `expires` time it does not, even while its keys await the sweeper:
-- one field decides for all the keys, so a session never serves with some of them gone.
local keys = require('keys')

local lifetime = {}

lifetime.FORMAT = 4 -- As in state.py.

local clock = redis.call('TIME')
lifetime.now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Returns the session's status ('missing', 'unsupported', 'preparing', 'failed' or 'ready'), then its token,
-- which tells it from an earlier session of the same id, then the state fields asked for.
function lifetime.inspect(...)
  local fields = redis.call('HMGET', keys.state, 'format', 'expires', 'status', 'token', ...)
  local format, expires = fields[1], fields[2]
  if format and (tonumber(format) or math.huge) > lifetime.FORMAT then
    return 'unsupported'
  elseif not format or (expires and tonumber(expires) <= lifetime.now) then
    return 'missing'
  end
  return unpack(fields, 3)
end

-- Returns why the creation that holds `token` may not write, if it may not.
function lifetime.refuse_creator(token)
  local status, owner = lifetime.inspect()
  if status ~= 'preparing' or owner ~= token then
    return 'missing'
  end
end

-- Returns why a read that expects this token ('' for any) may not go on, if it may not; then the session's
-- token and its packed ledger.
function lifetime.refuse_reader(expected)
  local status, token, ledger = lifetime.inspect('ledger')
  if status ~= 'ready' then
    return status
  elseif expected ~= '' and expected ~= token then
    return 'missing'
  end
  return nil, token, ledger
end

-- Zero milliseconds means never.
function lifetime.expire_in(milliseconds)
  if milliseconds > 0 then
    redis.call('HSET', keys.state, 'expires', lifetime.now + milliseconds)
  else
    redis.call('HDEL', keys.state, 'expires')
  end
end

-- The formats begin alike. The loader names its own with the last chunk.
function lifetime.start(...)
  redis.call('HSET', keys.state, 'format', '1', 'status', 'preparing', 'created', lifetime.now, ...)
end

function lifetime.erase()
  redis.call('UNLINK', unpack(KEYS))
end

return lifetime
