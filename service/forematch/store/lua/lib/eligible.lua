-- Whether a server is available, and whether a request may have it. Workers rank by the same rules, which are
-- in dispatch/views/availability.py and dispatch/ranking/eligibility.py.
local session = require('session')
local space = require('space')

local eligible = {}

-- What rounding may add to a distance. It is twice what a worker allows, so that the script turns down no
-- server that a worker has listed.
local ROUNDING_SHARE = 2e-14
local ROUNDING_METRES = 2e-8 -- On the Earth only.

local config = session.config

-- The seconds until a server can set off, or nil if it is not available.
function eligible.wait(server)
  local is_stale = config.max_age > 0 and server.seen < session.oldest()
  if server.paused or is_stale then
    return nil
  elseif server.job == 0 then
    return 0
  elseif config.lookahead == 0 or not server.ends or server.next or server.offline then
    return nil
  end
  local left_ms = server.ends.expected - session.clock()
  local overdue_ms = -left_ms
  if left_ms > config.lookahead or overdue_ms > math.min(config.lookahead, SHARED.LONGEST_OVERDUE_MS) then
    return nil
  end
  return math.abs(left_ms) / 1000 -- A job that is overdue is expected to take as long again.
end

-- Where a server would set off from.
function eligible.start(server)
  return server.ends and server.ends.location or server.location
end

-- Whether the request would take this server, wherever it is.
local function passes_filter(request, server)
  if request.named ~= '' and request.named ~= server.id then
    return false
  elseif request.excluded and request.excluded[server.id] then
    return false
  end
  return request.tags == '' or require('tags').satisfy(server.tags, request.tags)
end

-- Whether a server that sets off in `wait` seconds, from `distance` away, is within the request's limits.
local function is_in_range(request, server, wait, distance, max_eta)
  local reach = request.reach
  if max_eta < math.huge then
    local goes_by_speed = true
    if request.road_seconds then
      local seconds = request.road_seconds(server)
      if not seconds or wait + seconds > max_eta then
        return false
      end
      goes_by_speed = seconds < 0
    end
    if goes_by_speed then
      reach = math.min(reach, (max_eta - wait) * session.speed())
    end
  end
  local rounding = session.ledger.form == FORM.EARTH and ROUNDING_METRES or 0
  return distance <= reach * (1 + ROUNDING_SHARE) + rounding
end

-- The server's distance if the request may have it within `max_eta`, or else nil.
function eligible.distance(request, server, max_eta)
  local wait = eligible.wait(server)
  if not wait then
    return nil
  end
  local distance = space.distance(request.point, eligible.start(server))
  if not request.restricted then
    return distance
  elseif is_in_range(request, server, wait, distance, max_eta) and passes_filter(request, server) then
    return distance
  end
  return nil
end

return eligible
