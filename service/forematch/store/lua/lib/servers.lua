-- Server records, laid out as in records.py. A server is known by its slot: a packed number, given out in
-- order and never reused. Times are milliseconds on the session's clock.
--
--   job          The sequence number of its open assignment, or 0.
--   stand_in     The number of the stand-in whose partner it is, or 0.
--   idle_since   The number of the event by which it joined or came free, or 0. With one, it has no stand-in.
--   tags         Sorted, each between newlines.
--   seen         When its location was measured. With `timed`, no earlier report may replace that location.
--   misdated     Whether that report was dated far ahead, so that `seen` is only when it arrived.
--   under_way    Whether it has reported its location since its job opened.
--   released_at  When its last job ended, or false.
--   ends         When and where its job should end, as in job_end.lua, or false.
--   next         The `job` and `request_id` of its next job, or false.
local keys = require('keys')
local writes = require('writes')

local servers = {}

local RECORD = '<dddBHc0Hc0Hc0Hc0'
local TAIL = '<dHc0Hc0'
local ONLINE, PAUSED, TIMED, ENDING, QUEUED, DATED, UNDER_WAY, MISDATED = 1, 2, 4, 8, 16, 32, 64, 128
local NEVER = -math.huge
local NO_JOB = { job = 0, request_id = '' }
local pack, read = struct.pack, struct.unpack
local get, set, get_all = writes.hash(keys.servers)
local loaded, slots = {}, {} -- Servers by slot; and by id, the slots of those that have just come or gone.

function servers.new(slot, id)
  return {
    slot = slot, id = id, job = 0, stand_in = 0, idle_since = 0, seen = 0, location = '', tags = '',
    request_id = '', offline = true, paused = false, timed = false, misdated = false, under_way = false,
    released_at = false, ends = false, next = false,
  }
end

-- Reads the part of a record that is there only with ENDING, QUEUED or DATED.
local function fill_tails(s, packed, at, flags, standing)
  if flags % DATED >= ENDING then
    local job, request_id, location
    job, request_id, location, at = read(TAIL, packed, at)
    if flags % QUEUED >= ENDING then
      s.ends = { location = s.location, at = standing, expected = standing, announced_at = NEVER }
    end
    s.next = flags % DATED >= QUEUED and { job = job, request_id = request_id }
    s.location = location
  end
  if flags % UNDER_WAY >= DATED then
    s.released_at, at = read('<d', packed, at)
    if s.ends then
      s.ends.at, s.ends.announced_at = read('<dd', packed, at)
    end
  end
end

local function fill(s, packed)
  local standing, flags, at
  s.job, standing, s.seen, flags, s.location, s.id, s.tags, s.request_id, at = read(RECORD, packed)
  s.offline = flags % PAUSED < ONLINE
  s.paused = flags % TIMED >= PAUSED
  s.timed = flags % ENDING >= TIMED
  s.under_way = flags % MISDATED >= UNDER_WAY
  s.misdated = flags >= MISDATED
  s.ends, s.next, s.released_at = false, false, false
  if flags % UNDER_WAY >= ENDING then
    fill_tails(s, packed, at, flags, standing)
  end
  s.stand_in = s.job == 0 and standing > 0 and standing or 0
  s.idle_since = s.job == 0 and standing < 0 and -standing or 0
  return s
end

-- The server in a slot, if there is one. `packed` is its record, if that is at hand.
function servers.get(slot, packed)
  local server = loaded[slot]
  if not server then
    packed = packed or get(slot)
    server = packed and fill(servers.new(slot), packed) or nil
    loaded[slot] = server
  end
  return server
end

-- The same in a table that the next call uses again, which spares a feed the cost of one for each server.
local borrowed = servers.new()
function servers.borrow(slot, packed)
  borrowed.slot, loaded[slot] = slot, nil
  return fill(borrowed, packed)
end

function servers.pack(s)
  local ends = s.ends
  local next = s.next
  local is_dated = ends or s.released_at
  local flags = (s.offline and 0 or ONLINE) + (s.paused and PAUSED or 0) + (s.timed and TIMED or 0)
    + (ends and ENDING or 0) + (next and QUEUED or 0) + (is_dated and DATED or 0)
    + (s.under_way and UNDER_WAY or 0) + (s.misdated and MISDATED or 0)
  local standing = ends and ends.expected or s.stand_in - s.idle_since
  local start = ends and ends.location or s.location
  local packed = pack(RECORD, s.job, standing, s.seen, flags,
    #start, start, #s.id, s.id, #s.tags, s.tags, #s.request_id, s.request_id)
  if ends or next then
    next = next or NO_JOB
    packed = packed .. pack(TAIL, next.job, #next.request_id, next.request_id, #s.location, s.location)
  end
  if ends then
    return packed .. pack('<ddd', s.released_at or NEVER, ends.at, ends.announced_at)
  end
  return is_dated and packed .. pack('<d', s.released_at) or packed
end

function servers.save(server)
  local packed = servers.pack(server)
  set(server.slot, packed)
  return packed
end

-- The slots of up to a thousand ids, and their records. An unknown id has the slot '' and the record false.
function servers.look_up(ids)
  local found = redis.call('ZMSCORE', keys.ids, unpack(ids))
  for i = 1, #ids do
    local score = found[i] and found[i] + 0
    found[i] = slots[ids[i]] or score and pack('<d', score < 0 and -score or score) or ''
  end
  return found, get_all(found)
end

function servers.find(id)
  local found, records = servers.look_up({ id })
  return records[1] and servers.get(found[1], records[1])
end

-- An offline server is kept only while it has a job. Its negative score keeps it out of listings.
function servers.set_online(server, online)
  server.offline, slots[server.id] = not online, server.slot
  writes.later('ZADD', keys.ids, (online and 1 or -1) * struct.unpack('<d', server.slot), server.id)
end

function servers.forget(server)
  loaded[server.slot], slots[server.id] = nil, ''
  set(server.slot, false)
  writes.later('ZREM', keys.ids, server.id)
end

return servers
