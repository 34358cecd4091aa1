-- Gives events ids that no other history of the session has, so that a reader who resumes is never misled.
--
-- Inside the store an event has a *number*, counted from 1. Its id is that plus an offset. The state's field
-- `event_ids` lists runs of events, each as its first number and its offset, and events before the first run
-- have their numbers as ids. A new run begins whenever losses.lua finds that later events may have been lost,
-- or an earlier session may have had this one's id. Its ids start from the Unix time in microseconds, which
-- no earlier id has reached. event_ids.py reads the runs too.
local lifetime = require('lifetime')
local session = require('session')

local event_ids = {}

local RUN = '<dd'
local RUN_BYTES = 16

function event_ids.runs()
  return redis.call('HGET', KEY.STATE, 'event_ids') or ''
end

local function last_offset(runs)
  if runs == '' then
    return 0
  end
  local _, offset = struct.unpack(RUN, runs, #runs - RUN_BYTES + 1)
  return offset
end

-- `first` is the number of the run's first event.
function event_ids.begin_run(first)
  local runs = event_ids.runs()
  local now_microseconds = 1000 * lifetime.now
  local offset = math.max(now_microseconds - first, last_offset(runs) + 1)
  redis.call('HSET', KEY.STATE, 'event_ids', runs .. struct.pack(RUN, first, offset))
end

-- Notes which Redis may go on with the present run.
function event_ids.note_primary(primary)
  session.primary = primary
  redis.call('HSET', KEY.STATE, 'primary', primary)
end

-- The number of the event with this id, or nil if this history has none. Id 0 comes before every event.
function event_ids.number_of(id, runs)
  local last = session.ledger.events
  for at = #runs - RUN_BYTES + 1, 1, -RUN_BYTES do
    local first, offset = struct.unpack(RUN, runs, at)
    local number = id - offset
    if first <= number and number <= last then
      return number
    end
    last = first - 1
  end
  if id <= last or id == 0 then
    return id
  end
  return nil
end

return event_ids
