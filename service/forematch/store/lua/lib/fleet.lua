-- The operations that change the fleet. Outcomes are as `Outcome` in operations.py.
local groups = require('groups')
local history = require('history')
local index = require('index')
local nodes = require('nodes')
local policy = require('policy')
local servers = require('servers')
local session = require('session')
local space = require('space')

local fleet = {}

local ledger = session.ledger

local function announce(kind, server)
  local record = servers.save(server)
  history.emit(kind, record)
  if ledger.sequence > 0 then
    ledger.live = 1
  end
  return record
end

local function make_free(server, price)
  index.insert(server, price)
  ledger.free = ledger.free + 1
end

local function forget(server)
  ledger.records = ledger.records - 1
  index.forget(server)
  servers.forget(server)
end

-- A server that was removed while busy comes back with its job, so that it cannot be given a second.
local function add(server, id, location, tags, price)
  if not server then
    ledger.last_slot, ledger.records = ledger.last_slot + 1, ledger.records + 1
    local slot = struct.pack('<d', ledger.last_slot)
    server = { slot = slot, id = id, job = 0, stand_in = 0, request_id = '', tags = '' }
  end
  server.location, server.tags, server.seen = location, tags or server.tags, session.clock()
  servers.set_online(server, true)
  ledger.servers, ledger.changes_left = ledger.servers + 1, ledger.changes_left - 1
  if server.job == 0 then
    make_free(server, price)
  end
  return 'C' .. announce('+', server)
end

local function update(server, location, tags, price)
  local moved, retagged, free = location ~= server.location, tags ~= server.tags, server.job == 0
  if moved then
    policy.unpair(server)
  end
  if free and retagged then
    index.remove(server)
  end
  server.location, server.tags, server.seen = location, tags, session.clock()
  if free and retagged then
    index.insert(server, price)
  elseif free and moved then
    index.move(server, price)
  elseif free and session.config.max_age > 0 then
    index.refresh(server)
  end
  return 'D' .. ((moved or retagged) and announce('u', server) or servers.save(server))
end

local function is_one_group_too_many(tags, limit)
  return tags ~= '' and not nodes.get(groups.root(tags)) and select(3, groups.census(tags)) >= limit
end

-- Adds or updates a server. `limits` packs the most groups for a tag, then the most servers for each form.
function fleet.put(operation, price, limits)
  local id, form, location, has_tags, tags = struct.unpack('<Hc0BHc0BHc0', operation, 2)
  if form ~= ledger.form and ledger.form >= 0 then
    return 'F' .. string.char(ledger.form)
  end
  tags = has_tags == 1 and tags
  local server = servers.find(id)
  if tags and (not server or tags ~= server.tags)
    and is_one_group_too_many(tags, (struct.unpack('<I4', limits))) then
    return 'T'
  elseif server and not server.offline then
    return update(server, location, tags or server.tags, price)
  elseif not server and ledger.records >= struct.unpack('<I4', limits, 5 + 4 * form) then
    return 'L'
  end
  if ledger.form < 0 then
    space.settle(form, location)
  end
  return add(server, id, location, tags, price)
end

-- A release that names anything but the server's open job changes nothing.
local function explain_release(server, id, request_id)
  local record = history.find(request_id)
  if record and select(4, history.unpack(record)) ~= id then
    return server and 'J' or 'S'
  elseif not record and not server then
    return 'S'
  elseif not record and ledger.sequence <= session.config.retention then
    return 'Q' -- Nothing has been dropped yet, so this is no late repeat.
  end
  return 'D' .. (server and servers.pack(server) or '')
end

function fleet.release(operation, price)
  local id, form, location, request_id = struct.unpack('<Hc0BHc0Hc0', operation, 2)
  if form ~= ledger.form and ledger.form >= 0 then
    return 'F' .. string.char(ledger.form)
  end
  local server = servers.find(id)
  if not server or server.request_id ~= request_id then
    return explain_release(server, id, request_id)
  end
  history.close_job(server)
  server.location, server.seen = location ~= '' and location or server.location, session.clock()
  local record = announce('r', server)
  if server.offline then
    forget(server)
  else
    make_free(server, price)
  end
  return 'D' .. record
end

function fleet.remove(operation)
  local server = servers.find((struct.unpack('<Hc0', operation, 2)))
  if not server or server.offline then
    return 'S'
  end
  servers.set_online(server, false)
  ledger.servers, ledger.changes_left = ledger.servers - 1, ledger.changes_left - 1
  announce('-', server)
  if server.job == 0 then
    policy.unpair(server)
    index.remove(server)
    ledger.free = ledger.free - 1
    forget(server)
  end
  return 'D'
end

return fleet
