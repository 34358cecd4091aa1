-- Brings a session of an older format to today's. This is part of one script call, so it is done whole or not
-- at all, and once. Servers, assignments and events stay as they are.
local keys = require('keys')
local lifetime = require('lifetime')
local session = require('session')

local ledger = session.ledger

-- The spatial index goes, and the log starts empty.
local function to_format_3(stamp)
  ledger.position = 0
  ledger.changed_at = 0
  ledger.dropped = math.max(0, ledger.events - session.config.retention)
  session.stamp = stamp
  session.free_in_every_row = session.format == 1
  redis.call('UNLINK', unpack(keys.retired))
  redis.call('HSET', keys.state, 'free_in_every_row', session.free_in_every_row and '1' or '0')
  session.save(true)
end

local function to_format_4()
  require('refusals').index_by_id()
  require('event_ids').note_primary()
end

-- `stamp` names the start of the log, if the session has had none.
return function(stamp)
  if session.format < 3 then
    to_format_3(stamp)
  end
  to_format_4()
  redis.call('HSET', keys.state, 'format', lifetime.FORMAT)
end
