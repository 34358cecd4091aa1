#!lua flags=no-writes
-- Reads a session's state, whether it is preparing, ready or failed.
--
-- ARGV: none.
-- Returns: its status; its token; the fields named below.
local lifetime = require('lifetime')

local state = {
  lifetime.inspect(
    'created', 'description', 'ledger', 'frame', 'outside', 'progress', 'error', 'event_ids', 'ride_ledger'),
}
local status = state[1]
if status == 'missing' or status == 'unsupported' then
  return status
end
return state
