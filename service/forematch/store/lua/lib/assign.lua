-- The operation that gives a request its server. Outcomes are as `Outcome` in operations.py.
local eligible = require('eligible')
local history = require('history')
local index = require('index')
local policy = require('policy')
local servers = require('servers')
local session = require('session')
local space = require('space')

local ledger = session.ledger

-- The request in hand. `restricted` says whether it may rule a server out.
local request = { position = 0, id = '', content = '', point = 0, reach = 0, tags = '', restricted = false }

-- Returns the outcome, or nil and 'plan' if the request has to wait for a plan.
return function(operation, position)
  local id, at = struct.unpack('<Hc0', operation, 2)
  local content = string.sub(operation, at)
  local form, reach, location, tags = struct.unpack('<BdHc0Hc0', content)
  if form ~= ledger.form then
    return ledger.form < 0 and 'Nall_busy' or 'F' .. string.char(ledger.form)
  end

  local earlier = history.find(id)
  if earlier then
    return select(5, history.unpack(earlier)) == content and 'R' .. earlier or 'U'
  end
  if session.config.blocking == 1 and ledger.free > 0 and session.plan_is_due() then
    return nil, 'plan'
  end

  request.position, request.id, request.content = position, id, content
  request.point, request.reach, request.tags = space.embed(location), reach, tags
  request.restricted = tags ~= '' or reach < math.huge or session.config.max_age > 0
  local server, distance = policy.choose(request)
  if not server then
    return 'N' .. eligible.why_none(request)
  end
  ledger.sequence, ledger.free = ledger.sequence + 1, ledger.free - 1
  if request.restricted then
    ledger.filtered = 1
  end
  index.remove(server)
  server.job, server.request_id = ledger.sequence, id
  servers.save(server)
  return 'A' .. history.record(request, server, distance)
end
