-- Finds servers by their ids. The sorted set `ids` has each one's slot as its score. An offline server's
-- score is negative, which keeps it out of listings.
local servers = require('servers')
local writes = require('writes')

local roster = {}

local NO_SLOT = ''

local new_slots = {} -- By id, for the servers that have come or gone in this call.

-- The slots of up to a thousand ids, and their records. An unknown id has the slot '' and the record false.
function roster.look_up(ids)
  local slots = redis.call('ZMSCORE', KEY.IDS, unpack(ids)) -- Each score gives way to its slot.
  for index = 1, #ids do
    local new_slot = new_slots[ids[index]]
    local score = slots[index]
    if new_slot then
      slots[index] = new_slot
    elseif score then
      local number = score + 0 -- Redis sends it as text.
      slots[index] = struct.pack('<d', number < 0 and -number or number)
    else
      slots[index] = NO_SLOT
    end
  end
  return slots, writes.get_all(KEY.SERVERS, slots)
end

-- The server with this id, if there is one.
function roster.find(id)
  local slots, records = roster.look_up({ id })
  return records[1] and servers.get(slots[1], records[1])
end

function roster.set_online(server, is_online)
  server.offline = not is_online
  new_slots[server.id] = server.slot
  local number = struct.unpack('<d', server.slot)
  writes.later('ZADD', KEY.IDS, is_online and number or -number, server.id)
end

function roster.forget(server)
  servers.delete(server)
  new_slots[server.id] = NO_SLOT
  writes.later('ZREM', KEY.IDS, server.id)
end

return roster
