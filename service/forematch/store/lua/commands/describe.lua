#!lua flags=no-writes
-- Reads a session's state, whether it is preparing, ready or failed.
--
-- Returns: status, token, then the fields named below.
local lifetime = require('lifetime')

local state = {
  lifetime.inspect('created', 'description', 'ledger', 'frame', 'outside', 'progress', 'error', 'event_ids'),
}
if state[1] == 'missing' or state[1] == 'unsupported' then
  return state[1]
end
return state
