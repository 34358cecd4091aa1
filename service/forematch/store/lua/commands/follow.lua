#!lua flags=no-writes
-- Brings a view up to date. It only reads, so it works while Redis is full or lacks its replicas.
--
-- ARGV: the view's cursor.
-- Returns: the fields of `News` in log.py.
local session = require('session')
if session.refusal then
  return session.refusal
end
local view = require('view')

local cursor = ARGV[1]

local FIRST_FORMAT_WITH_A_LOG = 3

if session.format < FIRST_FORMAT_WITH_A_LOG then
  -- There is no log until the session is migrated. With this stamp, any change has the view loaded again.
  session.ledger.position = 0
  session.ledger.changed_at = 0
  session.stamp = string.sub(redis.sha1hex(session.packed_ledger()), 1, BYTES.STAMP)
end

view.read(cursor)
return view.news(session.packed_ledger(), {})
