-- A ready session's fixed `config` and changing `ledger`, laid out as in state.py.
-- `session.refusal` is set when there is no such session to work on; commands check it first.
local keys = require('keys')
local lifetime = require('lifetime')

local CONFIG, LEDGER = '<ddddddddddddd', '<ddddddddddddddddddddddddddddddd'
local CONFIG_BYTES, LEDGER_BYTES = 8 * (#CONFIG - 1), 8 * (#LEDGER - 1)
local SPEED_ON_EARTH = 6

-- A table that is made whole costs a fraction of one that grows a field at a time.
local function config_of(packed)
  if #packed < CONFIG_BYTES then -- Formats 1 and 2.
    packed = packed .. struct.pack('<dddd', 0, math.huge, 0, 0)
  end
  local v = { struct.unpack(CONFIG, packed) }
  return {
    walk = v[1], guided = v[2], blocking = v[3], height = v[4], stand_ins = v[5], walk_factor = v[6],
    ttl = v[7], max_age = v[8], retention = v[9], speed = v[10], reach = v[11], lookahead = v[12],
    manual = v[13], routed = #packed > CONFIG_BYTES,
  }
end

local function ledger_of(packed)
  local v = { struct.unpack(LEDGER, packed .. string.rep('\0', LEDGER_BYTES - #packed)) }
  return {
    form = v[1], origin_lat = v[2], origin_lon = v[3], sequence = v[4], events = v[5], servers = v[6],
    records = v[7], free = v[8], last_slot = v[9], position = v[10], live = v[11], filtered = v[12],
    unused = v[13], total = v[14], owed = v[15], bound = v[16], credited = v[17], overrides = v[18],
    plan = v[19], changed_at = v[20], planned_at = v[21], plan_due = v[22], changes_left = v[23],
    lease_until = v[24], ready_at = v[25], clock = v[26], paused = v[27], queued = v[28], declined = v[29],
    cancelled = v[30], dropped = v[31],
  }
end

local function pack_ledger(l)
  return struct.pack(LEDGER,
    l.form, l.origin_lat, l.origin_lon, l.sequence, l.events, l.servers,
    l.records, l.free, l.last_slot, l.position, l.live, l.filtered,
    l.unused, l.total, l.owed, l.bound, l.credited, l.overrides,
    l.plan, l.changed_at, l.planned_at, l.plan_due, l.changes_left,
    l.lease_until, l.ready_at, l.clock, l.paused, l.queued, l.declined,
    l.cancelled, l.dropped)
end

local status, token, format, config, stored, seed, frame, allowance, stamp, free_in_every_row,
  brake, primary = lifetime.inspect(
    'format', 'config', 'ledger', 'seed', 'frame', 'allowance', 'stamp', 'free_in_every_row',
    'brake', 'primary')

local session = {
  LONGEST_OVERDUE_MS = 300000, -- A server whose job is later than this gets no next one.
  refusal = status ~= 'ready' and status,
  token = token,
  format = tonumber(format or 0),
  seed = seed,
  frame = frame,
  allowance = tonumber(allowance or 0),
  stamp = stamp, -- Of the log's last entry.
  brake = brake,
  primary = primary, -- The Redis that wrote its last event.
  free_in_every_row = free_in_every_row == '1',
  config = config and config_of(config) or {},
  ledger = stored and ledger_of(stored) or {},
  work = 0, -- Roughly the microseconds that this call has taken. It keeps calls short.
}

function session.packed_ledger()
  return pack_ledger(session.ledger)
end

-- Writes the ledger if it changed, or `always`. Returns the ledger packed.
function session.save(always)
  local packed = session.packed_ledger()
  if always or packed ~= stored then
    redis.call('HSET', keys.state, 'ledger', packed, 'stamp', session.stamp or '')
    stored = packed
  end
  return packed
end

function session.plan_is_due()
  local ledger = session.ledger
  return session.config.guided == 1 and (ledger.sequence >= ledger.plan_due or ledger.changes_left <= 0)
end

-- The session's time, in milliseconds since the ledger's `ready_at`.
function session.clock()
  return session.config.manual == 1 and session.ledger.clock or lifetime.now - session.ledger.ready_at
end

-- The same in Unix milliseconds.
function session.now()
  return session.ledger.ready_at + session.clock()
end

-- A server whose report is earlier than this is stale.
function session.oldest()
  return session.config.max_age > 0 and session.clock() - session.config.max_age or -math.huge
end

-- 0 if the session has none.
function session.speed()
  local given = session.config.speed
  return given == 0 and session.ledger.form == 0 and SPEED_ON_EARTH or given
end

-- What it takes to show a server's record: `Basis` in records.py.
function session.basis()
  return struct.pack('<bdd', session.ledger.form, session.ledger.ready_at, session.oldest())
end

return session
