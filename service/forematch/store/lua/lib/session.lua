-- A ready session's fixed `config` and changing `ledger`, laid out as in state.py.
-- `session.refusal` is set when there is no such session to work on; commands check it first.
local keys = require('keys')
local lifetime = require('lifetime')

local CONFIG = {
  'walk', 'guided', 'blocking', 'height', 'stand_ins', 'walk_factor', 'ttl', 'max_age', 'retention',
}
local LEDGER = {
  'form', 'origin_lat', 'origin_lon',
  'sequence', 'events', 'servers', 'records', 'free', 'last_slot', 'last_node', 'live', 'filtered',
  'unused', 'total', 'owed', 'bound', 'credited', 'overrides',
  'plan', 'column', 'planned_at', 'plan_due', 'changes_left', 'lease_until', 'ready_at',
}

local function decode(names, packed)
  local record = {}
  if packed then
    local values = { struct.unpack('<' .. string.rep('d', #names), packed) }
    for i = 1, #names do
      record[names[i]] = values[i]
    end
  end
  return record
end

local status, token, config, stored, seed, frame = lifetime.inspect('config', 'ledger', 'seed', 'frame')

local session = {
  refusal = status ~= 'ready' and status,
  token = token,
  seed = seed,
  frame = frame,
  config = decode(CONFIG, config),
  ledger = decode(LEDGER, stored),
  work = 0, -- Roughly the index rows that this call has looked at. It keeps calls short.
  searches = 0,
  spared = false, -- Whether the latest request's server came from a shortlist.
}

-- Writes the ledger if it changed, or `always`. Returns whether it wrote, and the ledger packed.
function session.save(always)
  local values, ledger = {}, session.ledger
  for i = 1, #LEDGER do
    values[i] = ledger[LEDGER[i]]
  end
  local packed = struct.pack('<' .. string.rep('d', #LEDGER), unpack(values))
  if always or packed ~= stored then
    redis.call('HSET', keys.state, 'ledger', packed)
    return true, packed
  end
  return false, packed
end

function session.plan_is_due()
  local ledger = session.ledger
  return session.config.guided == 1 and (ledger.sequence >= ledger.plan_due or ledger.changes_left <= 0)
end

-- Milliseconds since the session became ready, or always 0 where locations do not age.
function session.clock()
  return session.config.max_age > 0 and lifetime.now - session.ledger.ready_at or 0
end

return session
