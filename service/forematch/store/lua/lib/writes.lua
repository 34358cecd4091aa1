-- Holds a call's writes back until its work is done. Redis does not roll a failed script back, and a record
-- that many operations of one call change is then read once and written once.
local writes = {}

local CHUNK = 1000 -- `unpack` fails near 8,000 items.
local call = redis.call
local flushes, commands = {}, {}

function writes.in_chunks(command, key, items)
  for first = 1, #items, CHUNK do
    call(command, key, unpack(items, first, math.min(first + CHUNK - 1, #items)))
  end
end

function writes.at_flush(write)
  flushes[#flushes + 1] = write
end

-- Returns `get(field)` and `set(field, value)` for a hash. `false` stands for a missing field.
function writes.hash(key)
  local values, changed = {}, {}

  local function get(field)
    local value = values[field]
    if value == nil then
      value = call('HGET', key, field)
      values[field] = value
    end
    return value
  end

  local function set(field, value)
    values[field] = value
    changed[field] = true
  end

  writes.at_flush(function()
    local kept, count, dropped = {}, 0, {}
    for field in pairs(changed) do
      local value = values[field]
      if value then
        kept[count + 1], kept[count + 2], count = field, value, count + 2
      else
        dropped[#dropped + 1] = field
      end
    end
    writes.in_chunks('HSET', key, kept)
    writes.in_chunks('HDEL', key, dropped)
  end)

  return get, set
end

function writes.later(...)
  commands[#commands + 1] = { ... }
end

function writes.flush()
  for i = 1, #flushes do
    flushes[i]()
  end
  for i = 1, #commands do
    call(unpack(commands[i]))
  end
end

return writes
