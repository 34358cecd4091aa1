-- Stores a change to a server, and tells views and readers of it.
local events = require('events')
local log = require('log')
local servers = require('servers')
local session = require('session')

local fleet = {}

local BYTES_A_UNIT_OF_WORK = 200 -- Long tags make a server dear to store.

local ledger = session.ledger

-- `event` is an EVENT, unless readers would see no change. `tags` are any that were set, and
-- `ended_request_id` comes with a release. Returns the record.
function fleet.store(server, event, tags, ended_request_id)
  if server.ends then
    require('job_end').estimate(server)
  end
  local record = servers.save(server)
  session.work = session.work + #record / BYTES_A_UNIT_OF_WORK
  local joined_id = event == EVENT.SERVER_ADDED and server.id
  log.changed(server.slot, record, tags, joined_id)
  if event then
    events.emit(event, ended_request_id and record .. ended_request_id or record)
    ledger.live = ledger.sequence > 0
  end
  return record
end

return fleet
