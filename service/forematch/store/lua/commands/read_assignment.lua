#!lua flags=no-writes
-- ARGV: a request id.
-- Returns: { its assignment }, or {} if none is kept.
local session = require('session')
if session.refusal then
  return session.refusal
end

return { require('history').find(ARGV[1]) or nil }
