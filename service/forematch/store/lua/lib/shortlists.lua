-- The shortlists that a worker's mirror made for this call's requests, packed as in operations.py. Each is
-- the start of a search's own order among the servers that were free when the mirror was made. Requests may
-- have taken some of them since, but any other change makes the shortlists worthless.
local servers = require('servers')
local session = require('session')

local shortlists = {}

local END = struct.pack('<d', 0)
local ledger, sub = session.ledger, string.sub
local packed, start, size, fleet_events
local taken = {}

function shortlists.open(given, operations)
  if given ~= '' then
    local token, plan, events, sequence, at = struct.unpack('<Hc0ddd', given)
    if token == session.token and plan == ledger.plan and sequence <= ledger.sequence then
      packed, start, size, fleet_events = given, at, (#given - at + 1) / operations, events
    end
  end
end

-- The request's best server, if its shortlist has one that is free and that `allows` lets it have.
function shortlists.first(request, allows)
  if ledger.events - ledger.sequence ~= fleet_events then
    return nil
  end
  local first = start + (request.position - 1) * size
  for at = first, first + size - 1, 8 do
    local slot = sub(packed, at, at + 7)
    local server = slot ~= END and servers.get(slot)
    if not server then
      return nil
    elseif server.job > 0 then
      taken[#taken + 1] = slot
    elseif allows(request, server) then
      return server
    end
    session.work = session.work + 15
  end
end

function shortlists.taken()
  return table.concat(taken)
end

return shortlists
