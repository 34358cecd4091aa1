-- A ready session's `config` and `ledger`. state.py lays them out and explains each field.
-- `session.refusal` is set when there is no such session to work on; commands check it first.
local lifetime = require('lifetime')

local session = {}

local CONFIG = '<ddddddddddddd'
local CONFIG_BYTES = 104
local LEDGER = '<ddddddddddddddddddddddddddddddddd'
local LEDGER_BYTES = 264

local function unpack_config(packed)
  if #packed < CONFIG_BYTES then -- Formats 1 and 2 end before `speed`.
    packed = packed .. struct.pack('<dddd', 0, math.huge, 0, 0)
  end
  local values = { struct.unpack(CONFIG, packed) }
  return {
    walk = values[1],
    guided = values[2] == 1,
    blocking = values[3] == 1,
    height = values[4],
    stand_ins = values[5],
    walk_factor = values[6],
    ttl = values[7],
    max_age = values[8],
    retention = values[9],
    speed = values[10],
    reach = values[11],
    lookahead = values[12],
    manual = values[13] == 1,
    routed = #packed > CONFIG_BYTES, -- Only a session with a router has more fields.
  }
end

local function unpack_ledger(packed)
  if #packed < LEDGER_BYTES then -- Formats before 5 end earlier.
    packed = packed .. string.rep('\0', LEDGER_BYTES - #packed)
  end
  local values = { struct.unpack(LEDGER, packed) }
  return {
    form = values[1],
    origin_lat = values[2],
    origin_lon = values[3],
    sequence = values[4],
    events = values[5],
    servers = values[6],
    records = values[7],
    free = values[8],
    last_slot = values[9],
    position = values[10],
    live = values[11] == 1,
    filtered = values[12] == 1,
    unused = values[13],
    total = values[14],
    owed = values[15],
    bound = values[16],
    credited = values[17],
    overrides = values[18],
    plan = values[19],
    changed_at = values[20],
    planned_at = values[21],
    plan_due = values[22],
    changes_left = values[23],
    lease_until = values[24],
    ready_at = values[25],
    clock = values[26],
    paused = values[27],
    queued = values[28],
    declined = values[29],
    cancelled = values[30],
    dropped = values[31],
    ride_events = values[32],
    revision = values[33],
  }
end

local status, token, format, stored_config, stored_ledger, seed, frame, allowance, stamp,
  free_in_every_row, feed_hold, primary, ride_rules = lifetime.inspect(
    'format', 'config', 'ledger', 'seed', 'frame', 'allowance', 'stamp', 'free_in_every_row',
    'brake', 'primary', 'ride_rules')
local config = stored_config and unpack_config(stored_config)
local ledger = stored_ledger and unpack_ledger(stored_ledger)

session.refusal = status ~= 'ready' and status
session.token = token
session.format = tonumber(format or 0)
session.config = config
session.ledger = ledger
session.seed = seed
session.frame = frame
session.allowance = tonumber(allowance or 0)
session.stamp = stamp -- Of the log's last entry.
session.free_in_every_row = free_in_every_row == '1' -- See bbgn.lua.
session.feed_hold = feed_hold -- See feed_hold.lua.
session.primary = primary -- The Redis that wrote its last event.
session.ride_rules = ride_rules -- Packed. It is false until the session is given rules or a ride.
session.has_ride_news = false -- Whether this call has had anything to do with rides.
session.work = 0 -- Roughly the microseconds that this call has taken. It keeps calls short.

-- Changes the config in place, as other modules hold on to it.
function session.configure(packed)
  for name, value in pairs(unpack_config(packed)) do
    config[name] = value
  end
end

function session.packed_ledger()
  return struct.pack(LEDGER,
    ledger.form,
    ledger.origin_lat,
    ledger.origin_lon,
    ledger.sequence,
    ledger.events,
    ledger.servers,
    ledger.records,
    ledger.free,
    ledger.last_slot,
    ledger.position,
    ledger.live and 1 or 0,
    ledger.filtered and 1 or 0,
    ledger.unused,
    ledger.total,
    ledger.owed,
    ledger.bound,
    ledger.credited,
    ledger.overrides,
    ledger.plan,
    ledger.changed_at,
    ledger.planned_at,
    ledger.plan_due,
    ledger.changes_left,
    ledger.lease_until,
    ledger.ready_at,
    ledger.clock,
    ledger.paused,
    ledger.queued,
    ledger.declined,
    ledger.cancelled,
    ledger.dropped,
    ledger.ride_events,
    ledger.revision)
end

-- Writes the ledger if it changed, or `always`. Returns the ledger packed.
function session.save(always)
  local packed = session.packed_ledger()
  if always or packed ~= stored_ledger then
    redis.call('HSET', KEY.STATE, 'ledger', packed, 'stamp', session.stamp or '')
    stored_ledger = packed
  end
  return packed
end

function session.plan_is_due()
  return config.guided and (ledger.sequence >= ledger.plan_due or ledger.changes_left <= 0)
end

-- The session's time, in milliseconds since the ledger's `ready_at`.
function session.clock()
  if config.manual then
    return ledger.clock
  end
  return lifetime.now - ledger.ready_at
end

-- The same in Unix milliseconds.
function session.now()
  return ledger.ready_at + session.clock()
end

-- A server whose report is earlier than this is stale.
function session.oldest()
  if config.max_age == 0 then
    return -math.huge
  end
  return session.clock() - config.max_age
end

-- 0 if the session has none.
function session.speed()
  if config.speed == 0 and ledger.form == FORM.EARTH then
    return SHARED.SPEED_ON_EARTH
  end
  return config.speed
end

-- What it takes to show a server's record: `Basis` in records.py.
function session.basis()
  return struct.pack('<bdd', ledger.form, ledger.ready_at, session.oldest())
end

return session
