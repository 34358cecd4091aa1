-- Gives events ids that no other history of the session has, so that a reader who resumes is never misled.
--
-- Inside the store an event has a *number*, counted from 1. Its id is that plus an offset. The state's field
-- `event_ids` lists runs of events, each as its first number and its offset, and events before the first run
-- have their numbers as ids. A new run begins whenever later events may have been lost, or an earlier session
-- may have had this one's id. Its ids start from the Unix time in microseconds, which no earlier id has
-- reached. event_ids.py reads the runs too.
local keys = require('keys')
local lifetime = require('lifetime')
local session = require('session')

local event_ids = {}

local RUN = '<dd'
local RUN_BYTES = 16
local RECEIPT = '<dBc0'
local UNKNOWN_PRIMARY = '?'

-- Redis takes a new replication id whenever it starts, and whenever it is promoted. The command is in lower
-- case so that rights.py does not demand it: the service can do without.
local function current_primary()
  local info = redis.pcall('info', 'replication')
  local _, label_end = string.find(type(info) == 'string' and info or '', 'master_replid:', 1, true)
  return label_end and string.sub(info, label_end + 1, label_end + 40) or UNKNOWN_PRIMARY
end

function event_ids.runs()
  return redis.call('HGET', keys.state, 'event_ids') or ''
end

function event_ids.begin_run(first)
  local runs = event_ids.runs()
  local last_offset = runs == '' and 0 or select(2, struct.unpack(RUN, runs, #runs - RUN_BYTES + 1))
  local offset = math.max(1000 * lifetime.now - first, last_offset + 1)
  redis.call('HSET', keys.state, 'event_ids', runs .. struct.pack(RUN, first, offset))
end

-- Notes which Redis holds the session's history.
function event_ids.note_primary()
  session.primary = current_primary()
  redis.call('HSET', keys.state, 'primary', session.primary)
end

-- What a worker hands back with its next call: how many events this session has had.
function event_ids.receipt()
  return struct.pack(RECEIPT, session.ledger.events, #session.token, session.token)
end

-- Has the next event begin a run, if the session has fewer events than the worker has seen. Where Redis does
-- not tell who it is, the same goes for a worker that has seen none, as it may have started after a restore.
function event_ids.check_receipt(receipt)
  local may_have_lost = session.primary == UNKNOWN_PRIMARY
  if receipt ~= '' then
    local events_seen, token = struct.unpack(RECEIPT, receipt)
    may_have_lost = token == session.token and events_seen > session.ledger.events
  end
  if may_have_lost then
    session.primary = ''
    redis.call('HSET', keys.state, 'primary', '')
  end
end

-- Comes before events are written, from number `first` on. After a restart, a restore or a failover, nothing
-- tells whether events were lost. A new run costs nothing if none were, as the earlier ids stay good.
function event_ids.before_writing(first)
  if current_primary() ~= session.primary then
    event_ids.begin_run(first)
    event_ids.note_primary()
  end
end

-- The number of the event with this id, or nil if this history has none. Id 0 comes before every event.
function event_ids.number_of(id, runs)
  local last = session.ledger.events
  for at = #runs - RUN_BYTES + 1, 1, -RUN_BYTES do
    local first, offset = struct.unpack(RUN, runs, at)
    if id - offset >= first and id - offset <= last then
      return id - offset
    end
    last = first - 1
  end
  return (id <= last or id == 0) and id or nil
end

return event_ids
