-- Holds bulk updates back for a view that they would outrun. Feeds from many workers can write the log faster
-- than Redis can send it to one, whose requests would then never be decided. The view that is furthest behind
-- leaves a mark while it catches up, which lapses if its worker dies.
local lifetime = require('lifetime')
local log = require('log')
local session = require('session')

local feed_hold = {}

local FIELD = 'brake' -- Of the state. Stored sessions have it under this name.
local MARK = '<c8dd' -- The view's name, its position in the log, and when the mark lapses.
local LAPSES_MS = 1000

local holder = ''
local held_at = 0
local lapses_at = 0
if session.feed_hold then
  holder, held_at, lapses_at = struct.unpack(MARK, session.feed_hold)
end
local is_marked = lapses_at > lifetime.now

function feed_hold.mark(name, position)
  if not is_marked or holder == name or position < held_at then
    redis.call('HSET', KEY.STATE, FIELD, struct.pack(MARK, name, position, lifetime.now + LAPSES_MS))
  end
end

function feed_hold.clear(name)
  if holder == name then
    redis.call('HDEL', KEY.STATE, FIELD)
  end
end

-- Feeds are held once the marked view is halfway to falling off the log's end.
function feed_hold.is_on()
  return is_marked and session.ledger.position - held_at > log.rows_kept() / 2
end

return feed_hold
