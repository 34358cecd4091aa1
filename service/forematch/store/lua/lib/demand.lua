-- Keeps a thinned record of where requests come from and where jobs end, for forecasts. It outlasts
-- `retention` and does not grow. demand.py gives the layout.
local session = require('session')
local writes = require('writes')

local demand = {}

local HEAD = '<dddddddd'
local HEAD_BYTES = 64
local BLOCK_BYTES = 512
local GOLDEN_RATIO = 0.6180339887498949
local TEN_MINUTES_MS = 600000
local AN_HOUR_MS = 3600000

local head = writes.get(KEY.DEMAND, 'head') or string.rep('\0', HEAD_BYTES)
local requests, releases, last_request_at, recent_load, weeks_load, recent_kept, weeks_kept, ends_kept =
  struct.unpack(HEAD, head)
-- Until this time, a request with a new id may be an earlier rider's. It follows the head while there is one.
local tries_until = #head > HEAD_BYTES and struct.unpack('<d', head, HEAD_BYTES + 1)

-- A ring writes over its `blocks` in turn, and has `kept` so many entries in all. Of the `load` that comes in
-- each `span_ms`, it keeps about `quota`. For the ends of jobs, that span is as long as one job lasts.
local recent = {
  letter = 'r', blocks = 256, quota = 200, span_ms = TEN_MINUTES_MS, load = recent_load, kept = recent_kept,
}
local weeks = {
  letter = 'w', blocks = 2048, quota = 48, span_ms = AN_HOUR_MS, load = weeks_load, kept = weeks_kept,
}
local has_changed = false

local function save_head()
  local packed = struct.pack(HEAD,
    requests, releases, last_request_at, recent.load, weeks.load, recent.kept, weeks.kept, ends_kept)
  if tries_until and tries_until >= session.now() then
    packed = packed .. struct.pack('<d', tries_until)
  end
  writes.set(KEY.DEMAND, 'head', packed)
end

writes.at_flush(function()
  if has_changed then
    save_head()
  end
end)

-- Keeps the entry with this `number` with chance quota / load. Multiples of the golden ratio serve for the
-- draws, since they fall evenly and in no cycle.
local function keep_by_chance(ring, number, stamp, body, tags)
  local weight = math.max(1, ring.load / ring.quota)
  local draw = number * GOLDEN_RATIO % 1
  if draw * weight >= 1 then
    return
  end
  local packed_weight = struct.pack('<d', weight)
  if tags ~= '' then
    packed_weight = require('tag_marks').mark(packed_weight, tags)
  end
  local entry = struct.pack('<dc8c0', stamp, packed_weight, body)
  local entries_a_block = math.floor(BLOCK_BYTES / #entry)
  local field = ring.letter .. math.floor(ring.kept / entries_a_block) % ring.blocks
  if ring.kept % entries_a_block == 0 then
    writes.set(KEY.DEMAND, field, entry)
  else
    writes.set(KEY.DEMAND, field, writes.get(KEY.DEMAND, field) .. entry)
  end
  ring.kept = ring.kept + 1
end

local function add_request(ring, now, request)
  local elapsed_ms = math.max(0, now - last_request_at)
  ring.load = ring.load * math.exp(-elapsed_ms / ring.span_ms) + 1
  keep_by_chance(ring, requests, now, request.location, request.tags)
end

-- Counts a new rider, of whose request it takes the `location` and the `tags`.
function demand.note_request(request)
  if session.ledger.form == FORM.UNKNOWN then -- The size of an entry is not yet settled.
    return
  end
  local now = session.now()
  requests = requests + 1
  add_request(recent, now, request)
  add_request(weeks, now, request)
  last_request_at = now
  has_changed = true
end

-- This saves at once, since it may be called while writes are flushed.
function demand.expect_tries(until_ms)
  tries_until = math.max(tries_until or until_ms, until_ms)
  save_head()
end

-- Counts a request whose id has no refusal, unless it is a further try for a rider who has been counted.
function demand.note_try(request)
  local is_further_try = tries_until and tries_until >= session.now()
    and (require('overflow').claim(request) or require('rebookings').claim(request))
  if not is_further_try then
    demand.note_request(request)
  end
end

-- Releases are thinned and stamped by counts, not by the clock, so that a seed still fixes every plan.
function demand.note_release(server)
  local ledger = session.ledger
  -- Until the first release, plans take the fleet for one that never comes back, so that release makes a new
  -- one due. A session that began in an older format has not counted them all, and cannot tell the first.
  local has_counted_all = requests + ledger.declined + ledger.cancelled >= ledger.sequence
  if releases == 0 and has_counted_all then
    ledger.plan_due = math.min(ledger.plan_due, ledger.sequence)
  end
  releases = releases + 1
  local busy_servers = ledger.records - ledger.free
  local ends = { letter = 'e', blocks = 96, quota = 256, load = busy_servers, kept = ends_kept }
  keep_by_chance(ends, releases, ledger.sequence, server.slot .. server.location, '')
  ends_kept = ends.kept
  has_changed = true
end

return demand
