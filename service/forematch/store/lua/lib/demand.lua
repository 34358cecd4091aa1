-- Keeps a thinned record of where requests come from and where jobs end, for forecasts. It outlasts
-- `retention` and does not grow. demand.py gives the layout.
local keys = require('keys')
local refusals = require('refusals')
local session = require('session')
local writes = require('writes')

local demand = {}

local HEAD, BLOCK_BYTES, GOLDEN = '<dddddddd', 512, 0.6180339887498949
-- A ring keeps about `quota` requests in each `span` of milliseconds, or releases while one job lasts.
local RECENT = { name = 'r', blocks = 256, quota = 200, span = 600000 }
local WEEKS = { name = 'w', blocks = 2048, quota = 48, span = 3600000 }
local RELEASES = { name = 'e', blocks = 96, quota = 256 }

local ledger = session.ledger
local get, set = writes.hash(keys.demand)
local head = get('head') or string.rep('\0', struct.size(HEAD))
local requests, releases, noted_at
requests, releases, noted_at, RECENT.load, WEEKS.load, RECENT.count, WEEKS.count, RELEASES.count =
  struct.unpack(HEAD, head)

-- Keeps an entry with chance quota / load. Multiples of the golden ratio fall evenly, and in no cycle.
local function offer(ring, number, load, stamp, body)
  local weight = math.max(1, load / ring.quota)
  if number * GOLDEN % 1 * weight < 1 then
    local entry = struct.pack('<ddc0', stamp, weight, body)
    local room = math.floor(BLOCK_BYTES / #entry)
    local field = ring.name .. math.floor(ring.count / room) % ring.blocks
    set(field, ring.count % room == 0 and entry or get(field) .. entry)
    ring.count = ring.count + 1
  end
end

local function offer_request(ring, now, location)
  ring.load = ring.load * math.exp(math.min(0, noted_at - now) / ring.span) + 1
  offer(ring, requests, ring.load, now, location)
end

local function save()
  set('head', struct.pack(HEAD,
    requests, releases, noted_at, RECENT.load, WEEKS.load, RECENT.count, WEEKS.count, RELEASES.count))
end

-- A request counts once, when it is served or first refused. So this comes before its refusal is noted.
function demand.note_request(request)
  if ledger.form < 0 or refusals.is_unserved(request) then
    return
  end
  local now = session.now()
  requests = requests + 1
  offer_request(RECENT, now, request.location)
  offer_request(WEEKS, now, request.location)
  noted_at = now
  save()
end

-- Releases are thinned and stamped by counts, not by the clock, so that a seed still fixes every plan.
function demand.note_release(server)
  -- The plan in force took the fleet for one that never comes back. Older formats did not count.
  if releases == 0 and requests >= ledger.sequence then
    ledger.plan_due = math.min(ledger.plan_due, ledger.sequence)
  end
  releases = releases + 1
  offer(RELEASES, releases, ledger.records - ledger.free, ledger.sequence, server.slot .. server.location)
  save()
end

return demand
