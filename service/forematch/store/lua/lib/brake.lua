-- Holds bulk updates back for a view that they would outrun. Feeds from many workers can write the log faster
-- than Redis can send it to one, whose requests would then never be decided. The view that is furthest behind
-- leaves a mark while it catches up, which lapses if its worker dies.
local keys = require('keys')
local lifetime = require('lifetime')
local log = require('log')
local session = require('session')

local brake = {}

local MARK, LAPSES_MS = '<c8dd', 1000
local owner, marked_at, lapses = '', 0, 0
if session.brake then
  owner, marked_at, lapses = struct.unpack(MARK, session.brake)
end
local is_set = lapses > lifetime.now

function brake.hold(name, position)
  if owner == name or not is_set or position < marked_at then
    redis.call('HSET', keys.state, 'brake', struct.pack(MARK, name, position, lifetime.now + LAPSES_MS))
  end
end

function brake.release(name)
  if owner == name then
    redis.call('HDEL', keys.state, 'brake')
  end
end

function brake.is_on()
  return is_set and session.ledger.position - marked_at > log.rows_kept() / 2
end

return brake
