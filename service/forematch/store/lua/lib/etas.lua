-- Stores an ETA that comes after its assignment, in that assignment's entry in `requests`. etas.py says how.
local lifetime = require('lifetime')
local session = require('session')
local writes = require('writes')

local etas = {}

-- The code, the request's id, the session's token, the milliseconds that the ETA may take, the assignment's
-- packed sequence number, and the estimate.
local OPERATION_LAYOUT = '<c1Hc0Hc0dc8Hc0'
local AWAITED_ENTRY = '<dd' -- The sequence number, and when it was assigned.
local AWAITED_ENTRY_BYTES = 16

local function is_still_awaited(entry, allowed_ms)
  if #entry ~= AWAITED_ENTRY_BYTES then
    return false
  end
  local _, assigned_at = struct.unpack(AWAITED_ENTRY, entry)
  return lifetime.now < assigned_at + allowed_ms
end

-- The operation that brings an awaited ETA, or with no estimate withdraws any. Its outcome has the entry as
-- it now stands, unless that assignment is gone.
function etas.set(operation)
  local _, request_id, token, allowed_ms, sequence, estimate = struct.unpack(OPERATION_LAYOUT, operation)
  local entry = writes.get(KEY.REQUESTS, request_id) or ''
  local is_other_session = token ~= '' and token ~= session.token
  if is_other_session or string.sub(entry, 1, #sequence) ~= sequence then
    return OUTCOME.DONE
  end
  if estimate == '' or is_still_awaited(entry, allowed_ms) then
    entry = sequence .. estimate
    writes.set(KEY.REQUESTS, request_id, entry)
  end
  return OUTCOME.DONE .. entry
end

return etas
