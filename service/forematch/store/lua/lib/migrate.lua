-- Brings a session of an older format to today's. This is part of one script call, so it is done whole or not
-- at all, and once. Servers, assignments and events stay as they are.
local event_ids = require('event_ids')
local listings = require('listings')
local losses = require('losses')
local refusals = require('refusals')
local session = require('session')

-- The spatial index goes, and the log starts empty.
local function to_format_3(stamp)
  local ledger = session.ledger
  ledger.position = 0
  ledger.changed_at = 0
  ledger.dropped = math.max(0, ledger.events - session.config.retention)
  session.stamp = stamp
  session.free_in_every_row = session.format == 1
  redis.call('UNLINK', KEY.INDEX, KEY.HOMES, KEY.GROUPS)
  redis.call('HSET', KEY.STATE, 'free_in_every_row', session.free_in_every_row and '1' or '0')
  session.save(true)
end

-- Refusals get their hash. Format 3 has only the list, whose scores are the times.
local function to_format_4()
  local listed = redis.call('ZRANGE', KEY.REFUSALS, 0, -1, 'WITHSCORES')
  for index = 1, #listed, 2 do
    local request_id = listings.request_id(listed[index])
    local refusal = {
      time = tonumber(listed[index + 1]),
      served = redis.call('HEXISTS', KEY.REQUESTS, request_id) == 1,
      packed_try = '',
    }
    redis.call('HSET', KEY.REFUSED, request_id, refusals.pack(refusal))
  end
  event_ids.note_primary(losses.current_primary())
end

-- `stamp` names the start of the log, if the session has had none.
return function(stamp)
  if session.format < 3 then
    to_format_3(stamp)
  end
  if session.format < 4 then
    to_format_4()
  end
  redis.call('HSET', KEY.STATE, 'format', SHARED.FORMAT)
end
