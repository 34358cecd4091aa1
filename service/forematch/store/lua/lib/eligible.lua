-- Whether a request may have a server. dispatch/candidates.py ranks by the same rules.
local session = require('session')
local space = require('space')

local eligible = {}

-- Twice what dispatch/candidates.py allows for rounding, so that no server which a view offers is refused.
local RELATIVE, METRES = 2e-14, 2e-8
local config = session.config

local function has_all(tags, wanted)
  for tag in string.gmatch(wanted, '[^\n]+') do
    if not string.find(tags, '\n' .. tag .. '\n', 1, true) then
      return false
    end
  end
  return true
end

-- The seconds until a server can set off, or nil if no request can have it now. A job that is overdue is
-- expected to take as long again.
function eligible.wait(server)
  if server.paused or (config.max_age > 0 and server.seen < session.oldest()) then
    return nil
  elseif server.job == 0 then
    return 0
  elseif config.lookahead > 0 and server.ends and not server.next and not server.offline then
    local left = server.ends.expected - session.clock()
    if left <= config.lookahead and -left <= math.min(config.lookahead, session.LONGEST_OVERDUE_MS) then
      return math.abs(left) / 1000
    end
  end
end

-- Where a server would set off from.
function eligible.start(server)
  return server.ends and server.ends.location or server.location
end

-- The server's distance if the request may have it, or else nil.
function eligible.distance(request, server)
  local wait = eligible.wait(server)
  local distance = wait and space.distance(request.point, eligible.start(server))
  if not distance or not request.restricted then
    return distance
  end
  local reach = request.reach
  if request.max_eta < math.huge then
    local seconds = request.timed and request.timed(server)
    if request.timed and (not seconds or wait + seconds > request.max_eta) then
      return nil
    elseif not seconds or seconds < 0 then
      reach = math.min(reach, (request.max_eta - wait) * session.speed())
    end
  end
  return distance <= reach * (1 + RELATIVE) + (session.ledger.form == 0 and METRES or 0)
    and (request.named == '' or request.named == server.id)
    and not request.excluded[server.id]
    and has_all(server.tags, request.tags)
    and distance or nil
end

return eligible
