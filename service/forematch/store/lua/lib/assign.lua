-- Decides what a request comes to: a server, a refusal, its earlier assignment, or another try.
--
-- Each step returns an outcome, which outcomes.py decodes; or nil, and why the call has to halt.
local assignments = require('assignments')
local choices = require('choices')
local jobs = require('jobs')
local policy = require('policy')
local requests = require('requests')
local session = require('session')
local space = require('space')
local view = require('view')

local assign = {}

local config = session.config
local ledger = session.ledger

-- The policy has the last word, and may send another server than the candidate.
local function serve(request, candidate, candidate_distance)
  local server, distance = policy.choose(request, candidate, candidate_distance)
  local record, awaits_eta = jobs.give(request, server, distance)
  if awaits_eta then
    return OUTCOME.ASSIGNED_AWAITING_ETA .. record
  end
  return OUTCOME.ASSIGNED .. record
end

local function refuse(request, reason)
  if request.named ~= '' then
    reason = 'server_unavailable'
  end
  if not request.is_offer then
    require('unserved').note(request, reason)
  end
  return OUTCOME.REFUSED .. reason
end

-- A proposal holds up nothing else. If none of its servers can go, the worker makes another.
local function from_proposal(request, choice)
  if choice.code == CHOICE.TIMED_PROPOSAL and choice.slots == '' then
    return refuse(request, 'out_of_range')
  end
  request.road_seconds = choice.road_seconds
  local candidate, distance = choices.first_eligible(choice, request, request.max_eta)
  if not candidate then
    return OUTCOME.RETRY
  end
  return serve(request, candidate, distance)
end

-- A shortlist is the start of a view's ranking, so it counts only if that view was good enough.
local function from_shortlist(request, choice)
  if not choice.code then
    return nil, HALT.NO_SHORTLIST
  elseif not view.usable or (view.behind and choice.code == CHOICE.SHORTLIST) then
    return nil, HALT.VIEW_BEHIND
  end

  -- A refusal lists any servers that only its reason rules out, and stands while one of them is available.
  if choice.refusal ~= '' then
    if choice.slots ~= '' and not choices.any_available(choice.slots) then
      return nil, HALT.SHORTLIST_SPENT
    end
    return refuse(request, choice.refusal)
  end

  -- Where road times decide, the worker has to fetch them, and they also decide who is within `max_eta`.
  -- `Config.by_road` in state.py has the same rule.
  local by_road = request.routed and (config.guided or config.walk == WALK.NONE)
  local max_eta = by_road and math.huge or request.max_eta
  local candidate, distance = choices.first_eligible(choice, request, max_eta)
  if not candidate then
    return nil, HALT.SHORTLIST_SPENT
  elseif by_road then
    return OUTCOME.RETRY
  end
  return serve(request, candidate, distance)
end

-- `request` is as in requests.lua, and `choice` as in choices.lua.
function assign.decide(request, choice)
  if ledger.form == FORM.UNKNOWN then -- No server has ever joined.
    return refuse(request, 'all_busy')
  elseif request.form ~= ledger.form then
    return OUTCOME.WRONG_FORM .. string.char(ledger.form)
  end

  local earlier = assignments.find(request.id)
  if earlier then
    return require('repeats').answer(request, earlier)
  end

  local is_timed = choice.code == CHOICE.TIMED_PROPOSAL
  local proposes_servers = is_timed or (choice.code == CHOICE.PROPOSAL and choice.slots ~= '')
  if is_timed and not require('timed_proposals').holds(choice) then
    return OUTCOME.RETRY
  elseif request.max_eta < math.huge and session.speed() == 0 then
    return OUTCOME.NO_SPEED
  elseif ledger.free == 0 and config.lookahead == 0 then
    return refuse(request, 'all_busy')
  elseif config.blocking and not proposes_servers and session.plan_is_due() then
    return nil, HALT.PLAN_DUE
  end

  request.point = space.embed(request.location)
  if is_timed or choice.code == CHOICE.PROPOSAL then
    return from_proposal(request, choice)
  elseif policy.needs_candidate(request) then
    return from_shortlist(request, choice)
  end
  return serve(request)
end

-- The operation, as proposals.py packs it: a request, and then its choice of servers.
function assign.apply(operation)
  local request, choice_at = requests.unpack(operation)
  return assign.decide(request, choices.unpack(operation, choice_at))
end

return assign
