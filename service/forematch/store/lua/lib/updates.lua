-- The operations that add and update servers. They are packed as in operations.py, and so are their outcomes.
local fleet = require('fleet')
local servers = require('servers')
local session = require('session')

local updates = {}

local WORK_A_SERVER, WORK_A_JOIN = 10, 20
local NO_FORM, KEEP, SET = 255, 0, 2
local CLOCK_SKEW_MS = 60000 -- As in records.py.
local NULL_ISLAND, NEARBY_METRES = struct.pack('<dd', 0, 0), 100000
local ledger, read = session.ledger, struct.unpack
local now -- Read for each operation, as an earlier one in the call may have set a manual clock.

-- Takes a position, unless a later one is known. `time` is infinite if none was given. Returns whether it
-- took it, and whether the server moved, in which case it gives up its stand-in.
local function report(server, location, time)
  local seen = time - ledger.ready_at
  local latest = server.misdated and server.seen - CLOCK_SKEW_MS or server.seen
  if seen < now and server.timed and seen < latest then
    return false, false
  end
  local moved = location ~= server.location
  server.location = location
  server.seen = seen < now and seen or now
  server.timed = true
  server.misdated = seen > now + CLOCK_SKEW_MS and time < math.huge
  server.under_way = server.job > 0
  if moved then
    server.stand_in = 0
  end
  return true, moved
end

-- Applies all of an update but its position. Returns whether its record changed, whether it shows that, and
-- the tags if they changed.
local function amend(server, rest, time)
  local retag, tags, pause, ending, at, location, request_id = read('<BHc0BBdHc0Hc0', rest)
  local retagged = retag == SET and tags ~= server.tags
  if retagged then
    server.tags = tags
  end

  local paused = server.paused
  local toggled = pause ~= KEEP and (pause == SET) ~= paused
  if toggled then
    server.paused = not paused
    ledger.changes_left = ledger.changes_left - 1
    ledger.paused = ledger.paused + (server.job > 0 and 0 or paused and -1 or 1)
  end

  local announced, ends_otherwise
  if ending ~= KEEP and server.job > 0 then
    local epoch = ledger.ready_at
    announced, ends_otherwise =
      require('job_end').announce(server, location, at - epoch, request_id, time - epoch)
  end
  return retagged or toggled or announced, retagged or toggled or ends_otherwise, retagged and tags
end

-- A server that was removed while busy comes back with its jobs, so that it cannot be given others.
local function add(server, id, location, time, rest)
  if not server then
    ledger.last_slot, ledger.records, ledger.free = ledger.last_slot + 1, ledger.records + 1, ledger.free + 1
    server = servers.new(struct.pack('<d', ledger.last_slot), id)
    server.idle_since = ledger.events + 1
  end
  report(server, location, time)
  server.timed = time < math.huge -- A place that came with no time gives way to the first report.
  if rest ~= '' then
    amend(server, rest, time)
  end
  servers.set_online(server, true)
  ledger.servers, ledger.changes_left = ledger.servers + 1, ledger.changes_left - 1
  session.work = session.work + WORK_A_JOIN
  return fleet.store(server, '+', server.tags)
end

local function update(server, location, time, rest)
  local taken, moved, amended, shows, tags
  if location ~= '' then
    taken, moved = report(server, location, time)
  end
  if rest ~= '' then
    amended, shows, tags = amend(server, rest, time)
  end
  if taken or amended then
    return fleet.store(server, (moved or shows) and 'u', tags)
  end
end

-- (0, 0) is what a receiver without a fix reports, unless the session's area is there.
local function is_no_fix(location)
  if location ~= NULL_ISLAND or ledger.form ~= 0 then
    return false
  end
  local space, side = require('space'), session.frame ~= '' and read('<d', session.frame) or 0
  local centre = space.embed(struct.pack('<dd', ledger.origin_lat, ledger.origin_lon))
  return space.distance(centre, location) > math.max(NEARBY_METRES, side)
end

-- Roads, and looking ahead with no speed given, work only with lat/lon.
local function needs_the_earth()
  local config = session.config
  return config.routed or (config.lookahead > 0 and config.speed == 0)
end

-- Calls `apply` for each of an operation's servers, no two of which have one id. Returns their outcomes.
local function for_each(operation, apply)
  local form, count, at = read('<BH', operation, 2)
  local wanted = ledger.form < 0 and needs_the_earth() and 0 or ledger.form
  if form ~= wanted and wanted >= 0 and form ~= NO_FORM then
    return 'F' .. string.char(wanted)
  elseif count > 1 and session.brake and require('brake').is_on() then
    return nil, 'feeds_held'
  end
  now = session.clock()
  local ids, locations, times, rests, outcomes = {}, {}, {}, {}, {}
  for i = 1, count do
    ids[i], locations[i], times[i], rests[i], at = read('<Hc0Hc0dHc0', operation, at)
  end
  local slots, records = servers.look_up(ids)
  for i = 1, count do
    local server = records[i] and servers.borrow(slots[i], records[i])
    outcomes[i] = apply(server, locations[i], times[i], rests[i], ids[i], form)
  end
  session.work = session.work + WORK_A_SERVER * count
  return table.concat(outcomes)
end

-- `capacities` packs the most servers for each form.
function updates.put(operation, capacities)
  local record
  local outcomes, stopped = for_each(operation, function(server, location, time, rest, id, form)
    if server and not server.offline then
      record = update(server, location, time, rest) or servers.pack(server)
      return 'D'
    elseif location == '' then
      return 'S'
    elseif not server and ledger.records >= read('<I4', capacities, 1 + 4 * form) then
      return 'L'
    elseif ledger.form < 0 then
      require('space').settle(form, location)
    end
    record = add(server, id, location, time, rest)
    return 'C'
  end)
  return record and outcomes .. session.basis() .. record or outcomes, stopped
end

function updates.track(operation)
  return for_each(operation, function(server, location, time)
    if not server or server.offline then
      return 'S'
    end
    return is_no_fix(location) and 'X' or update(server, location, time, '') and 'D' or 'O'
  end)
end

return updates
