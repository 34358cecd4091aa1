#!lua
-- Opens a session whose chunks are all written. Until now it has served nothing.
--
-- ARGV: token, '1' if an earlier session may have had its id.
local keys = require('keys')
local lifetime = require('lifetime')

local refusal = lifetime.refuse_creator(ARGV[1])
if refusal then
  return refusal
end
local session = require('session')
if not session.ledger.form then -- The last chunk was lost.
  return 'missing'
end
if session.config.manual == 0 and session.ledger.ready_at == 0 then
  session.ledger.ready_at = lifetime.now
end
session.ledger.planned_at = lifetime.now
session.save()
local event_ids = require('event_ids')
event_ids.note_primary()
if ARGV[2] == '1' then
  event_ids.begin_run(0)
end
redis.call('HSET', keys.state, 'status', 'ready')
redis.call('HDEL', keys.state, 'progress', 'chunks')
lifetime.expire_in(session.config.ttl)
return {}
