-- Writes events, laid out as in events.py, and keeps the latest `retention`. Updates have the stream
-- `positions` to themselves, in which a run of them is one entry under its last one's number.
local losses = require('losses')
local session = require('session')
local writes = require('writes')

local events = {}

local ledger = session.ledger
local events_before = ledger.events
local count = 0 -- Of this call's events.
local kinds = {}
local records = {}

-- `kind` is an EVENT.
function events.emit(kind, record)
  count = count + 1
  kinds[count] = kind
  records[count] = record
  ledger.events = events_before + count
end

writes.at_flush(function()
  if count == 0 then
    return
  end
  losses.before_writing(events_before + 1)

  local wrote_events = false
  local wrote_positions = false
  local run_start = 1
  for index = 1, count do
    if kinds[index] ~= EVENT.SERVER_UPDATED then
      redis.call('XADD', KEY.EVENTS, writes.integer(events_before + index), kinds[index], records[index])
      wrote_events = true
      run_start = index + 1
    elseif kinds[index + 1] ~= EVENT.SERVER_UPDATED then
      local run = table.concat(records, '', run_start, index)
      redis.call('XADD', KEY.POSITIONS, writes.integer(events_before + index), EVENT.SERVER_UPDATED, run)
      wrote_positions = true
    end
  end

  local retention = session.config.retention
  if wrote_events and ledger.events > retention then
    -- One more is kept, as the last that counts as dropped. It tells a reader whether it has missed any.
    redis.call('XTRIM', KEY.EVENTS, 'MAXLEN', writes.integer(retention + 1))
  end
  if wrote_positions and ledger.events > retention then
    redis.call('XTRIM', KEY.POSITIONS, 'MINID', writes.integer(ledger.events - retention + 1))
  end
end)

return events
