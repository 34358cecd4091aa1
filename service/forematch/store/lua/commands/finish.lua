#!lua
-- Opens a session whose chunks are all written. Until now it has served nothing.
--
-- ARGV: the creation's token; '1' if an earlier session may have had its id.
-- Returns: {}.
local creation = require('creation')
local lifetime = require('lifetime')

local token = ARGV[1]
local id_may_be_reused = ARGV[2] == '1'

local refusal = creation.refuse(token)
if refusal then
  return refusal
end
local session = require('session')
local ledger = session.ledger
if not ledger then -- The last chunk was lost.
  return 'missing'
end

if not session.config.manual and ledger.ready_at == 0 then
  ledger.ready_at = lifetime.now
end
ledger.planned_at = lifetime.now
session.save()

local event_ids = require('event_ids')
event_ids.note_primary(require('losses').current_primary())
if id_may_be_reused then
  event_ids.begin_run(0)
end

if session.ride_rules then -- Its servers have just reported, so it has moves at the next minute.
  require('rides/duties').note_activity()
  require('writes').flush()
end

redis.call('HSET', KEY.STATE, 'status', 'ready')
redis.call('HDEL', KEY.STATE, 'progress', 'chunks')
lifetime.expire_in(session.config.ttl)
return {}
