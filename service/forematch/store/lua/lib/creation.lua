-- The first and the last writes of a session's keys, and who may write them while it is being prepared.
local lifetime = require('lifetime')

local creation = {}

-- Every release can read a session that is preparing. The loader names the real format with its last chunk.
local FORMAT_WHILE_PREPARING = '1'

-- Returns why the creation that holds `token` may not write, if it may not.
function creation.refuse(token)
  local status, owner = lifetime.inspect()
  if status ~= 'preparing' or owner ~= token then
    return 'missing'
  end
  return nil
end

-- The arguments are further fields of the state, and their values.
function creation.start(...)
  redis.call('HSET', KEY.STATE,
    'format', FORMAT_WHILE_PREPARING, 'status', 'preparing', 'created', lifetime.now, ...)
end

function creation.erase()
  redis.call('UNLINK', unpack(KEYS))
end

return creation
