-- The operations that add and update servers, as operations.py packs them. Each has a batch of updates, no
-- two with one id, and returns an outcome code for each; or nil, and why the call has to halt.
local fleet = require('fleet')
local positions = require('positions')
local roster = require('roster')
local servers = require('servers')
local session = require('session')

local updates = {}

local HEAD = '<c1BH' -- The code, the form of the locations, and how many updates follow.
local UPDATE = '<Hc0Hc0dHc0' -- The id, the location or '', `reported_at`, and the amendments or ''.
local CAPACITY = '<I4'
local CAPACITY_BYTES = 4
local WORK_A_SERVER = 10
local WORK_A_JOIN = 20

local ledger = session.ledger

-- Calls `apply(server, location, reported_at, amendments, id, form)` for each update, which returns its code.
-- `server` is false if no server has that id.
local function apply_each(operation, apply)
  local _, form, count, at = struct.unpack(HEAD, operation)
  local wrong_form = form ~= ledger.form and require('forms').refuse(form)
  if wrong_form then
    return wrong_form
  elseif count > 1 and session.feed_hold and require('feed_hold').is_on() then
    return nil, HALT.FEEDS_HELD
  end

  local ids = {}
  local locations = {}
  local times = {}
  local amendments = {}
  for index = 1, count do
    ids[index], locations[index], times[index], amendments[index], at = struct.unpack(UPDATE, operation, at)
  end
  local slots, records = roster.look_up(ids)
  local codes = {}
  for index = 1, count do
    local server = records[index] and servers.borrow(slots[index], records[index])
    codes[index] = apply(server, locations[index], times[index], amendments[index], ids[index], form)
  end
  session.work = session.work + WORK_A_SERVER * count
  if session.ride_rules then
    require('rides/duties').note_activity()
  end
  return table.concat(codes)
end

local function is_full(capacities, form)
  local capacity = struct.unpack(CAPACITY, capacities, 1 + CAPACITY_BYTES * form)
  return ledger.records >= capacity
end

local function new_server(id)
  ledger.last_slot = ledger.last_slot + 1
  ledger.records = ledger.records + 1
  ledger.free = ledger.free + 1
  local server = servers.new(struct.pack('<d', ledger.last_slot), id)
  server.idle_since = ledger.events + 1
  return server
end

-- Brings a server online, and returns its record.
local function join(server, location, reported_at, amendments)
  positions.report(server, location, reported_at, session.clock())
  server.timed = reported_at < math.huge -- A place that came with no time gives way to the first report.
  if amendments ~= '' then
    require('amendments').apply(server, amendments, reported_at)
  end
  roster.set_online(server, true)
  ledger.servers = ledger.servers + 1
  ledger.changes_left = ledger.changes_left - 1
  session.work = session.work + WORK_A_JOIN
  return fleet.store(server, EVENT.SERVER_ADDED, server.tags)
end

-- Updates a server that is online, and returns its record.
local function update(server, location, reported_at, amendments)
  local is_taken, has_moved
  if location ~= '' then
    is_taken, has_moved = positions.report(server, location, reported_at, session.clock())
  end
  local is_amended, amendment_shows, new_tags
  if amendments ~= '' then
    is_amended, amendment_shows, new_tags = require('amendments').apply(server, amendments, reported_at)
  end
  if has_moved or amendment_shows then
    return fleet.store(server, EVENT.SERVER_UPDATED, new_tags)
  elseif is_taken or is_amended then
    return fleet.store(server)
  end
  return servers.pack(server)
end

-- Adds or updates servers. `capacities` packs the most servers for each form. If any was added or updated, a
-- basis and the last one's record follow the codes.
function updates.put(operation, capacities)
  local last_record
  local codes, halt = apply_each(operation, function(server, location, reported_at, amendments, id, form)
    if server and not server.offline then
      last_record = update(server, location, reported_at, amendments)
      if session.ride_rules and server.paused and server.job > 0 then
        last_record = require('rides/drivers').pause(server.slot)
      end
      return OUTCOME.DONE
    elseif location == '' then
      return OUTCOME.UNKNOWN_SERVER
    elseif not server and is_full(capacities, form) then
      return OUTCOME.FLEET_FULL
    end
    if ledger.form == FORM.UNKNOWN then
      require('forms').settle(form, location)
    end
    -- A server that was removed while busy comes back with its jobs, so that it cannot be given others.
    last_record = join(server or new_server(id), location, reported_at, amendments)
    return OUTCOME.ADDED
  end)
  if last_record then
    return codes .. session.basis() .. last_record
  end
  return codes, halt
end

-- Takes the positions of servers that are online.
function updates.track(operation)
  local clock = session.clock()
  return apply_each(operation, function(server, location, reported_at)
    if not server or server.offline then
      return OUTCOME.UNKNOWN_SERVER
    elseif location == positions.NULL_ISLAND and positions.null_island_means_no_fix() then
      return OUTCOME.NO_FIX
    end
    local is_taken, has_moved = positions.report(server, location, reported_at, clock)
    if not is_taken then
      return OUTCOME.OUTDATED
    end
    fleet.store(server, has_moved and EVENT.SERVER_UPDATED)
    return OUTCOME.DONE
  end)
end

return updates
