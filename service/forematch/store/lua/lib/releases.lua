-- The operations that end jobs and remove servers, as operations.py packs them. A server that has both been
-- removed and ended its last job is forgotten, whichever came first.
local assignments = require('assignments')
local fleet = require('fleet')
local roster = require('roster')
local servers = require('servers')
local session = require('session')

local releases = {}

-- The code, the server's id, the form and location of where it is, the request's id, and the EVENT.
local RELEASE = '<c1Hc0BHc0Hc0c1'
local REMOVAL = '<c1Hc0' -- The code and the server's id.

local ledger = session.ledger

local function forget(server)
  ledger.records = ledger.records - 1
  roster.forget(server)
end

local function count_free(server, change)
  ledger.free = ledger.free + change
  if server.paused then
    ledger.paused = ledger.paused + change
  end
end

-- The outcome of a release that names none of the server's jobs, and so changes nothing. There may be no
-- `server` with that id.
local function explain(server, server_id, request_id)
  local assignment = assignments.find(request_id)
  if assignment then
    local _, _, _, assigned_id = assignments.unpack(assignment)
    if assigned_id ~= server_id then
      return server and OUTCOME.OTHER_SERVERS_JOB or OUTCOME.UNKNOWN_SERVER
    elseif not server then
      return OUTCOME.FORGOTTEN .. assignment
    end
  elseif not server then
    return OUTCOME.UNKNOWN_SERVER
  elseif ledger.sequence <= session.config.retention then
    return OUTCOME.UNKNOWN_REQUEST -- Nothing has been dropped yet, so this is no late repeat.
  end
  return OUTCOME.DONE .. session.basis() .. servers.pack(server)
end

-- Any next job becomes the open one.
local function end_open_job(server)
  assignments.drop_if_past_retention(server.job, server.request_id)
  server.ends = false
  server.under_way = false
  server.released_at = session.clock()
  if server.next then
    server.job = server.next.job
    server.request_id = server.next.request_id
    server.idle_since = 0
    server.next = false
    ledger.queued = ledger.queued - 1
  else
    server.job = 0
    server.request_id = ''
    server.idle_since = ledger.events + 1
  end
end

local function end_next_job(server)
  assignments.drop_if_past_retention(server.next.job, server.next.request_id)
  server.next = false
  ledger.queued = ledger.queued - 1
end

-- A decline or a cancellation may come from the backend's own timer, so it is no sign of the driver's life.
local function note_whereabouts(server, location, event)
  if location ~= '' then
    server.location = location
    server.seen = session.clock()
    server.timed = true
    server.misdated = false
  elseif session.config.max_age > 0 and event == EVENT.COMPLETED then
    server.seen = session.clock()
  end
end

local function count_ending(server, event)
  if event == EVENT.DECLINED then
    ledger.declined = ledger.declined + 1
  elseif event == EVENT.CANCELLED then
    ledger.cancelled = ledger.cancelled + 1
  else
    require('demand').note_release(server)
  end
end

-- Ends the server's open job or its next, whichever has this request id. `location` may be ''.
-- Returns the server's record.
function releases.end_job(server, request_id, event, location)
  if server.request_id == request_id then
    end_open_job(server)
  else
    end_next_job(server)
  end
  note_whereabouts(server, location, event)
  count_ending(server, event)

  local record = fleet.store(server, event, nil, request_id)
  if server.job == 0 and server.offline then
    forget(server)
  elseif server.job == 0 then
    count_free(server, 1)
  end
  return record
end

local function has_job(server, request_id)
  return server.request_id == request_id or (server.next and server.next.request_id == request_id)
end

function releases.release(operation)
  local _, server_id, form, location, request_id, event = struct.unpack(RELEASE, operation)
  if location ~= '' and form ~= ledger.form and ledger.form ~= FORM.UNKNOWN then
    return OUTCOME.WRONG_FORM .. string.char(ledger.form)
  end

  local server = roster.find(server_id)
  if not server or not has_job(server, request_id) then
    return explain(server, server_id, request_id)
  end
  local is_rides_job = session.ride_rules and require('rides/rides').of_job(request_id)
  if event ~= EVENT.COMPLETED and not is_rides_job then -- A ride counts its rider once by itself.
    require('rebookings').expect(request_id)
  end
  local end_job = session.ride_rules and require('rides/drivers').release or releases.end_job
  return OUTCOME.DONE .. session.basis() .. end_job(server, request_id, event, location)
end

function releases.remove(operation)
  local _, server_id = struct.unpack(REMOVAL, operation)
  local server = roster.find(server_id)
  if not server or server.offline then
    return OUTCOME.UNKNOWN_SERVER
  end
  if session.ride_rules then
    require('rides/drivers').leave(server)
  end
  roster.set_online(server, false)
  ledger.servers = ledger.servers - 1
  ledger.changes_left = ledger.changes_left - 1
  fleet.store(server, EVENT.SERVER_REMOVED)
  if server.job == 0 then
    count_free(server, -1)
    forget(server)
  end
  return OUTCOME.DONE
end

return releases
