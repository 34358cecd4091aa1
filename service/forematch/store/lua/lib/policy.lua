-- Chooses a request's server and keeps the ledger's inequality, total + owed <= bound.
-- docs/algorithms.md has the proof.
local eligible = require('eligible')
local session = require('session')

local policy = {}

local config = session.config
local ledger = session.ledger

-- Enters a dispatch in the ledger. Outside the paper's model the bound is credited with what it lacks;
-- inside it, only rounding can be lacking.
local function send(server, distance, is_in_model)
  ledger.total = ledger.total + distance
  if ledger.unused == 0 or ledger.owed < 0 then
    ledger.owed = 0
  end
  local needed = ledger.total + ledger.owed
  if config.walk ~= WALK.NONE and needed > ledger.bound then
    if not is_in_model then
      ledger.credited = ledger.credited + (needed - ledger.bound)
    end
    ledger.bound = needed
  end
  server.stand_in = 0
  return server, distance
end

-- `rs` and `bbgn` need no candidate while every stand-in that is left has a partner who may go.
function policy.needs_candidate(request)
  local fleet_has_changed = ledger.events > ledger.sequence + ledger.ride_events
  local every_partner_may_go = not (request.restricted or ledger.paused > 0 or fleet_has_changed)
  return config.guided or ledger.unused == 0 or not every_partner_may_go
end

-- Returns the server and its distance. The candidate is the eligible server that the worker ranked best.
function policy.choose(request, candidate, distance)
  if ledger.unused == 0 then
    return send(candidate, distance, false)
  end

  local partners = require('partners')
  local partner = partners.walk(request.point)
  if not partner then
    return send(candidate, distance, false)
  elseif partner == candidate then
    return send(candidate, distance, true)
  end

  local partner_distance = eligible.distance(request, partner, request.max_eta)
  local by_road = request.road_seconds and request.road_seconds(candidate) >= 0
  if not partner_distance then -- It cannot go, so the guard has no say.
    partners.swap(candidate, partner)
    return send(candidate, distance, false)
  elseif not config.guided then
    return send(partner, partner_distance, true)
  elseif partners.swap_if_allowed(candidate, distance, partner, partner_distance, by_road) then
    return send(candidate, distance, true)
  end
  ledger.overrides = ledger.overrides + 1
  return send(partner, partner_distance, true)
end

return policy
