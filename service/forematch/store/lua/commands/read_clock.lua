#!lua flags=no-writes
-- Reads a session's clock.
--
-- ARGV: none.
-- Returns: { the session's time in Unix milliseconds, packed }.
local session = require('session')
if session.refusal then
  return session.refusal
end

return { struct.pack('<d', session.now()) }
