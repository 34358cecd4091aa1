#!lua flags=no-writes
-- Reads a request's assignment.
--
-- ARGV: the request's id.
-- Returns: { its assignment }, or {} if none is kept.
local session = require('session')
if session.refusal then
  return session.refusal
end

local request_id = ARGV[1]

return { require('assignments').find(request_id) }
