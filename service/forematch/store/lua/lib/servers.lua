-- Server records, laid out as in records.py. A server is known by its slot: a packed number, given out in
-- order and never reused. roster.lua finds it by its id. Times are milliseconds on the session's clock.
--
--   job          The sequence number of its open assignment, or 0. `request_id` is that assignment's.
--   stand_in     The number of the stand-in whose partner it is, or 0.
--   idle_since   The number of the event by which it joined or came free, or 0. With one, it has no stand-in.
--   tags         Its seats and tags, as in tags.lua.
--   offline      Whether it has been removed. It is then kept only until its jobs end.
--   seen         When its location was measured. With `timed`, no earlier report may replace that location.
--   misdated     Whether that report was dated far ahead, so that `seen` is only when it arrived.
--   under_way    Whether it has reported its location since its job opened.
--   released_at  When its last job ended, or false.
--   ends         When and where its job should end, as in job_end.lua, or false.
--   next         The `job` and `request_id` of its next job, or false.
local writes = require('writes')

local servers = {}

local HEAD = '<dddBHc0Hc0Hc0Hc0' -- The job, standing, `seen` and flags; a location, id, tags and request id.
local TAIL = '<dHc0Hc0' -- The next job, its request id, and the server's own location.

local loaded = {} -- By slot.
local borrowed

function servers.new(slot, id)
  return {
    slot = slot,
    id = id,
    location = '',
    tags = '',
    job = 0,
    request_id = '',
    stand_in = 0,
    idle_since = 0,
    offline = true,
    paused = false,
    seen = 0,
    timed = false,
    misdated = false,
    under_way = false,
    released_at = false,
    ends = false,
    next = false,
  }
end

-- Sets every field but the slot. Lua 5.1 has no operators for bits, and a function would slow feeds down, so
-- a flag is tested as `flags % (2 * flag) >= flag`.
local function fill(server, packed)
  local job, standing, seen, flags, start, id, tags, request_id, at = struct.unpack(HEAD, packed)
  server.id = id
  server.location = start
  server.tags = tags
  server.job = job
  server.request_id = request_id
  server.seen = seen
  server.offline = flags % (2 * FLAG.ONLINE) < FLAG.ONLINE
  server.paused = flags % (2 * FLAG.PAUSED) >= FLAG.PAUSED
  server.timed = flags % (2 * FLAG.TIMED) >= FLAG.TIMED
  server.under_way = flags % (2 * FLAG.UNDER_WAY) >= FLAG.UNDER_WAY
  server.misdated = flags % (2 * FLAG.MISDATED) >= FLAG.MISDATED

  local is_free = job == 0
  server.stand_in = (is_free and standing > 0) and standing or 0
  server.idle_since = (is_free and standing < 0) and -standing or 0

  server.ends = false
  server.next = false
  server.released_at = false
  if flags % (2 * FLAG.DATED) < FLAG.ENDING then -- With none of the three flags below, the record ends here.
    return server
  end
  local is_ending = flags % (2 * FLAG.ENDING) >= FLAG.ENDING
  local is_queued = flags % (2 * FLAG.QUEUED) >= FLAG.QUEUED
  local is_dated = flags % (2 * FLAG.DATED) >= FLAG.DATED
  if is_ending then
    server.ends = { location = start, at = standing, expected = standing, announced_at = -math.huge }
  end
  if is_ending or is_queued then
    local next_job, next_request_id
    next_job, next_request_id, server.location, at = struct.unpack(TAIL, packed, at)
    server.next = is_queued and { job = next_job, request_id = next_request_id }
  end
  if is_dated and is_ending then
    local ends = server.ends
    server.released_at, ends.at, ends.announced_at, at = struct.unpack('<ddd', packed, at)
    ends.trip = ends.announced_at == math.huge and string.sub(packed, at)
  elseif is_dated then
    server.released_at = struct.unpack('<d', packed, at)
  end
  return server
end

function servers.pack(server)
  local ends = server.ends
  local next_job = server.next
  local released_at = server.released_at
  local flags = (server.offline and 0 or FLAG.ONLINE)
    + (server.paused and FLAG.PAUSED or 0)
    + (server.timed and FLAG.TIMED or 0)
    + (ends and FLAG.ENDING or 0)
    + (next_job and FLAG.QUEUED or 0)
    + ((ends or released_at) and FLAG.DATED or 0)
    + (server.under_way and FLAG.UNDER_WAY or 0)
    + (server.misdated and FLAG.MISDATED or 0)
  local standing = ends and ends.expected or server.stand_in - server.idle_since
  local start = ends and ends.location or server.location
  local id = server.id
  local tags = server.tags
  local request_id = server.request_id
  local packed = struct.pack(HEAD,
    server.job, standing, server.seen, flags, #start, start, #id, id, #tags, tags, #request_id, request_id)

  if ends or next_job then
    local job = next_job and next_job.job or 0
    local next_id = next_job and next_job.request_id or ''
    packed = packed .. struct.pack(TAIL, job, #next_id, next_id, #server.location, server.location)
  end
  if ends then
    local dates = struct.pack('<ddd', released_at or -math.huge, ends.at, ends.announced_at)
    return packed .. dates .. (ends.trip or '')
  elseif released_at then
    return packed .. struct.pack('<d', released_at)
  end
  return packed
end

-- The server in a slot, if there is one. `packed` is its record, if that is at hand.
function servers.get(slot, packed)
  local server = loaded[slot]
  if server then
    return server
  end
  packed = packed or writes.get(KEY.SERVERS, slot)
  if not packed then
    return nil
  end
  server = fill(servers.new(slot), packed)
  loaded[slot] = server
  return server
end

-- The same in a table that the next `borrow` uses again, which spares a feed the cost of one for each server.
function servers.borrow(slot, packed)
  borrowed = borrowed or servers.new()
  borrowed.slot = slot
  loaded[slot] = nil -- It would not show what is done to the borrowed one.
  return fill(borrowed, packed)
end

-- Returns the record.
function servers.save(server)
  local packed = servers.pack(server)
  writes.set(KEY.SERVERS, server.slot, packed)
  return packed
end

function servers.delete(server)
  loaded[server.slot] = nil
  writes.set(KEY.SERVERS, server.slot, false)
end

return servers
