-- Server records, laid out as in records.py. A server is known by its slot: a packed number, given out in
-- order and never reused. `job` is the sequence number of its open assignment and `stand_in` the number of
-- the stand-in whose partner it is; 0 means none. Tags are sorted, each between newlines.
local keys = require('keys')
local writes = require('writes')

local servers = {}

local get, set = writes.hash(keys.servers)
local loaded, slots = {}, {}

function servers.get(slot)
  local server = loaded[slot]
  if not server then
    local packed = get(slot)
    if not packed then
      return nil
    end
    local job, stand_in, seen, online, location, id, tags, request_id =
      struct.unpack('<dddBHc0Hc0Hc0Hc0', packed)
    server = { -- A ninth field would double the table's size.
      slot = slot, job = job, stand_in = stand_in, seen = seen,
      location = location, id = id, tags = tags, request_id = request_id,
    }
    if online == 0 then
      server.offline = true
    end
    loaded[slot] = server
  end
  return server
end

function servers.pack(s)
  return struct.pack('<dddBHc0Hc0Hc0Hc0', s.job, s.stand_in, s.seen, s.offline and 0 or 1,
    #s.location, s.location, #s.id, s.id, #s.tags, s.tags, #s.request_id, s.request_id)
end

function servers.save(server)
  local packed = servers.pack(server)
  set(server.slot, packed)
  return packed
end

function servers.find(id)
  local slot = slots[id]
  if slot == nil then
    local score = redis.call('ZSCORE', keys.ids, id)
    slot = score and struct.pack('<d', math.abs(tonumber(score)))
    slots[id] = slot
  end
  return slot and servers.get(slot) or nil
end

-- An offline server is kept only while it has a job. Its negative score keeps it out of listings.
function servers.set_online(server, online)
  server.offline = not online
  loaded[server.slot], slots[server.id] = server, server.slot
  writes.later('ZADD', keys.ids, (online and 1 or -1) * struct.unpack('<d', server.slot), server.id)
end

function servers.forget(server)
  loaded[server.slot], slots[server.id] = nil, false
  set(server.slot, false)
  writes.later('ZREM', keys.ids, server.id)
end

return servers
