-- Holds a call's writes back until its work is done. Redis does not roll a failed script back, and a record
-- that many operations of one call change is then written once.
local writes = {}

local ARGUMENTS_A_COMMAND = 1000 -- `unpack` fails near 8,000.

local held = {} -- By key and field, the values to write to hashes. `false` stands for a missing field.
local flushes = {}
local commands = {}
local undoings = {}

-- A whole number as Redis takes it for a stream's id or length. Some releases would write 1e+8.
function writes.integer(number)
  return string.format('%d', number)
end

-- A field of a hash as this call has left it, or false.
function writes.get(key, field)
  local fields = held[key]
  local value = fields and fields[field]
  if value ~= nil then
    return value
  end
  return redis.call('HGET', key, field)
end

-- The same for a list of fields.
function writes.get_all(key, names)
  local found = redis.call('HMGET', key, unpack(names))
  local fields = held[key]
  if fields then
    for index = 1, #names do
      local value = fields[names[index]]
      if value ~= nil then
        found[index] = value
      end
    end
  end
  return found
end

-- The value `false` deletes the field.
function writes.set(key, field, value)
  local fields = held[key]
  if fields then
    fields[field] = value
  else
    held[key] = { [field] = value }
  end
end

-- Calls `write` when the work is done. It may still set fields of hashes.
function writes.at_flush(write)
  flushes[#flushes + 1] = write
end

-- Runs a command after all the other writes.
function writes.later(...)
  commands[#commands + 1] = { ... }
end

-- Notes how to undo a write that could not be held back: a function, and its arguments.
function writes.on_failure(...)
  undoings[#undoings + 1] = { ... }
end

-- Runs `work`. If it raises an error, the session is left as it was.
function writes.whole(work)
  local is_done, failure = pcall(work)
  if is_done then
    return
  end
  for index = #undoings, 1, -1 do
    local undoing = undoings[index]
    local undo = undoing[1]
    undo(unpack(undoing, 2))
  end
  error(failure, 0)
end

local function send_in_parts(command, key, arguments, count)
  for first = 1, count, ARGUMENTS_A_COMMAND do
    local last = math.min(first + ARGUMENTS_A_COMMAND - 1, count)
    redis.call(command, key, unpack(arguments, first, last))
  end
end

function writes.flush()
  for index = 1, #flushes do
    flushes[index]()
  end

  -- Each hash uses these lists again. The first starts with the room that a lone request needs.
  local to_set = { '', '', '', '' }
  local to_delete = {}
  for key, fields in pairs(held) do
    local set_count = 0
    local delete_count = 0
    for field, value in pairs(fields) do
      if value then
        to_set[set_count + 1] = field
        to_set[set_count + 2] = value
        set_count = set_count + 2
      else
        delete_count = delete_count + 1
        to_delete[delete_count] = field
      end
    end
    send_in_parts('HSET', key, to_set, set_count)
    send_in_parts('HDEL', key, to_delete, delete_count)
  end

  for index = 1, #commands do
    redis.call(unpack(commands[index]))
  end
end

return writes
