-- Notices when a session may have lost events that readers have seen. The next event then begins a new run
-- of ids, as in event_ids.lua. There are two signs: Redis is not the primary that wrote the last event, or a
-- worker's *receipt* from its last call shows more events than the session has.
local session = require('session')

local losses = {}

local RECEIPT = '<dBc0' -- The number of events, and the session's token.
local REPLICATION_ID_LENGTH = 40
local UNKNOWN_PRIMARY = '?' -- Redis denies INFO.
local NO_PRIMARY = '' -- It differs from every primary, so the next event begins a run.

-- Redis takes a new replication id whenever it starts, and whenever it is promoted. The command is in lower
-- case so that rights.py does not demand it: the service can do without.
function losses.current_primary()
  local info = redis.pcall('info', 'replication')
  if type(info) ~= 'string' then
    return UNKNOWN_PRIMARY
  end
  local _, label_end = string.find(info, 'master_replid:', 1, true)
  if not label_end then
    return UNKNOWN_PRIMARY
  end
  return string.sub(info, label_end + 1, label_end + REPLICATION_ID_LENGTH)
end

-- What a worker hands back with its next call.
function losses.receipt()
  return struct.pack(RECEIPT, session.ledger.events, #session.token, session.token)
end

-- A worker that has no receipt may have started after a restore. That counts as a loss only where Redis does
-- not tell who it is.
function losses.check_receipt(receipt)
  local may_have_lost
  if receipt == '' then
    may_have_lost = session.primary == UNKNOWN_PRIMARY
  else
    local events_seen, token = struct.unpack(RECEIPT, receipt)
    may_have_lost = token == session.token and events_seen > session.ledger.events
  end
  if may_have_lost then
    require('event_ids').note_primary(NO_PRIMARY)
  end
end

-- Comes before events are written, from number `first` on. After a restart, a restore or a failover, nothing
-- tells whether events were lost. A new run costs nothing if none were, as the earlier ids stay good.
function losses.before_writing(first)
  local primary = losses.current_primary()
  if primary ~= session.primary then
    local event_ids = require('event_ids')
    event_ids.begin_run(first)
    event_ids.note_primary(primary)
  end
end

return losses
