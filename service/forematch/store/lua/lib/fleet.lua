-- Stores changes to the fleet, and carries out the operations that end jobs and remove servers. They are
-- packed as in operations.py, and so are their outcomes.
local history = require('history')
local log = require('log')
local servers = require('servers')
local session = require('session')

local fleet = {}

local BYTES_A_UNIT_OF_WORK = 200 -- Long tags make a server dear to store.
local COUNTED = { n = 'declined', c = 'cancelled' }
local ledger = session.ledger

-- Returns the record. `kind` is its event's, if it has one, and `tags` are any that were set.
function fleet.store(server, kind, tags, ended)
  if server.ends then
    require('job_end').estimate(server)
  end
  local record = servers.save(server)
  session.work = session.work + #record / BYTES_A_UNIT_OF_WORK
  log.changed(server.slot, record, tags, kind == '+' and server.id)
  if kind then
    history.emit(kind, ended and record .. ended or record)
    ledger.live = ledger.sequence > 0 and 1 or 0
  end
  return record
end

local function forget(server)
  ledger.records = ledger.records - 1
  servers.forget(server)
end

local function count_free(server, change)
  ledger.free, ledger.paused = ledger.free + change, ledger.paused + (server.paused and change or 0)
end

-- A release that names none of the server's jobs changes nothing.
local function explain_release(server, id, request_id)
  local assignment = history.find(request_id)
  if assignment and select(4, history.unpack(assignment)) ~= id then
    return server and 'J' or 'S'
  elseif not server then
    return assignment and 'G' .. assignment or 'S'
  elseif not assignment and ledger.sequence <= session.config.retention then
    return 'Q' -- Nothing has been dropped yet, so this is no late repeat.
  end
  return 'D' .. session.basis() .. servers.pack(server)
end

-- Returns whether the server had this job. When the open one ends, any next one opens.
local function end_job(server, request_id)
  local next = server.next
  if server.request_id == request_id then
    history.close_job(server.job, request_id)
    server.job, server.request_id, server.ends = next and next.job or 0, next and next.request_id or '', false
    server.released_at = session.clock()
    server.idle_since = next and 0 or ledger.events + 1
    server.under_way = false
  elseif next and next.request_id == request_id then
    history.close_job(next.job, request_id)
  else
    return false
  end
  server.next, ledger.queued = false, ledger.queued - (next and 1 or 0)
  return true
end

function fleet.release(operation)
  local id, form, location, request_id, kind = struct.unpack('<Hc0BHc0Hc0c1', operation, 2)
  if location ~= '' and form ~= ledger.form and ledger.form >= 0 then
    return 'F' .. string.char(ledger.form)
  end
  local server = servers.find(id)
  if not server or not end_job(server, request_id) then
    return explain_release(server, id, request_id)
  end
  -- A decline or a cancellation may come from the backend's own timer, so it is no sign of the driver's life.
  if location ~= '' then
    server.location = location
    server.seen = session.clock()
    server.timed = true
    server.misdated = false
  elseif session.config.max_age > 0 and not COUNTED[kind] then
    server.seen = session.clock()
  end
  if COUNTED[kind] then
    ledger[COUNTED[kind]] = ledger[COUNTED[kind]] + 1
  else
    require('demand').note_release(server)
  end
  local record = fleet.store(server, kind, nil, request_id)
  if server.job == 0 and server.offline then
    forget(server)
  elseif server.job == 0 then
    count_free(server, 1)
  end
  return 'D' .. session.basis() .. record
end

function fleet.remove(operation)
  local server = servers.find((struct.unpack('<Hc0', operation, 2)))
  if not server or server.offline then
    return 'S'
  end
  servers.set_online(server, false)
  ledger.servers, ledger.changes_left = ledger.servers - 1, ledger.changes_left - 1
  fleet.store(server, '-')
  if server.job == 0 then
    count_free(server, -1)
    forget(server)
  end
  return 'D'
end

return fleet
