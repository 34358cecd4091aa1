-- The operation that gives a request its server. It and its shortlist are packed as in operations.py, where
-- `Outcome` and `Stop` say what it returns.
local demand = require('demand')
local eligible = require('eligible')
local history = require('history')
local log = require('log')
local policy = require('policy')
local refusals = require('refusals')
local servers = require('servers')
local session = require('session')
local space = require('space')
local view = require('view')

local UNSYNCED, OFFER, TIMED = 0, 2, 3 -- Kinds of shortlist.
local NO_ETA, SPEED, ROUTER, AWAITED = 0, 1, 2, 3 -- Sources of an ETA.
local NOBODY = {}
local config, ledger, sub = session.config, session.ledger, string.sub

-- The request in hand. `restricted` says whether it may rule a server out. `routed` says whether its ETA
-- should be the router's, and `timed` is false, or gives the road times that came with it.
local request = {
  id = '', content = '', packed_excluded = '', digest = '', location = '', point = 0, restricted = false,
  reach = 0, tags = '', max_eta = 0, named = '', excluded = NOBODY, routed = false, timed = false,
}

local function read_terms(terms)
  request.packed_excluded = ''
  request.digest, request.max_eta, request.named, request.excluded = '', math.huge, '', NOBODY
  if terms ~= '' then
    local at, id
    request.digest, request.max_eta, request.named, at = struct.unpack('<c16dHc0', terms)
    request.packed_excluded = sub(terms, at)
    request.excluded = {}
    while at <= #terms do
      id, at = struct.unpack('<Hc0', terms, at)
      request.excluded[id], session.work = true, session.work + 1
    end
  end
end

-- The first available server among the slots from `at` on. With `farthest`, it must also be eligible and
-- that near. One that has moved since it was timed may still be the best, so it ends the list.
local function first_available(operation, at, farthest)
  for from = at, #operation, 8 do
    local server = servers.get(sub(operation, from, from + 7))
    session.work = session.work + 3
    if server and request.timed and eligible.wait(server) and not request.timed(server) then
      return nil
    elseif server then
      local distance = farthest and eligible.distance(request, server)
      if (distance and distance <= farthest) or (not farthest and eligible.wait(server)) then
        return server, distance
      end
    end
  end
end

local function refuse(reason)
  if request.named ~= '' then
    reason = 'server_unavailable'
  end
  demand.note_request(request)
  refusals.note(request, reason)
  return 'N' .. reason
end

-- A dispatcher may send a server of their choice to a refused request, while its client still retries.
-- That retry is a repeat too, though it names no server, as long as the assignment gives it all that it asks.
local function is_met_by_hand(made)
  return request.named == ''
    and not request.excluded[made.server_id]
    and made.eta <= request.max_eta
    and refusals.is_retry(request)
end

-- The outcome for a request whose id has an assignment.
local function answer_repeat(record)
  local made = history.read_as(record, request)
  if not made or (made.digest ~= request.digest and not is_met_by_hand(made)) then
    return 'U'
  end
  return (made.awaits_eta and 'Y' or 'R') .. record
end

local function give(server, distance)
  local speed, wait = session.speed(), eligible.wait(server)
  local start, queued = eligible.start(server), server.job > 0
  local eta, source = speed > 0 and wait + distance / speed or 0, speed > 0 and SPEED or NO_ETA
  if request.routed then
    local seconds = request.timed and request.timed(server)
    if not seconds then
      source = AWAITED
    elseif seconds >= 0 then
      eta, source = wait + seconds, ROUTER
    end
  end
  ledger.sequence = ledger.sequence + 1
  demand.note_request(request)
  refusals.note_served(request)
  if request.restricted or ledger.paused > 0 then
    ledger.filtered = 1
  end
  if queued then
    server.next, ledger.queued = { job = ledger.sequence, request_id = request.id }, ledger.queued + 1
  else
    server.job, server.request_id, ledger.free = ledger.sequence, request.id, ledger.free - 1
  end
  log.taken(server.slot, servers.save(server))
  local record = history.record(request, server, start, distance, eta, source, queued)
  return (source == AWAITED and 'P' or 'A') .. record
end

-- Returns the outcome, or nil and why the call has to stop.
return function(operation)
  local id, content, terms, shortlist = struct.unpack('<Hc0Hc0I4c0', operation, 2)
  local form, reach, location, tags = struct.unpack('<BdHc0Hc0', content)
  request.id, request.content, request.location, request.tags = id, content, location, tags
  request.routed, request.timed = config.routed and sub(operation, 1, 1) == 'a', false
  read_terms(terms)
  if form ~= ledger.form then
    return ledger.form < 0 and refuse('all_busy') or 'F' .. string.char(ledger.form)
  end

  local kind, farthest, reason, slots
  if string.byte(operation, shortlist) == TIMED then
    kind = TIMED
    request.timed, slots = require('timings').read(sub(operation, shortlist + 1), view)
  elseif shortlist <= #operation then
    kind, farthest, reason, slots = struct.unpack('<BdBc0', operation, shortlist)
  end
  local earlier, offered = history.find(id), kind == TIMED or (kind == OFFER and slots <= #operation)
  if earlier then
    return answer_repeat(earlier)
  elseif kind == TIMED and not request.timed then
    return 'W'
  elseif request.max_eta < math.huge and session.speed() == 0 then
    return 'E'
  elseif ledger.free == 0 and config.lookahead == 0 then
    return refuse('all_busy')
  elseif config.blocking == 1 and not offered and session.plan_is_due() then
    return nil, 'plan_due'
  end

  request.point, request.reach = space.embed(location), reach < math.huge and reach or config.reach
  request.restricted = tags ~= '' or terms ~= '' or request.reach < math.huge or config.max_age > 0
  local candidate, distance
  if kind == TIMED then
    candidate, distance = first_available(slots, 1, math.huge)
    if not candidate then
      return slots == '' and refuse('out_of_range') or 'W'
    end
  elseif kind == OFFER then
    candidate, distance = first_available(operation, slots, farthest)
    if not candidate then
      return 'W'
    end
  elseif policy.needs_candidate(request) then
    -- Going by road, a request that nothing else refuses is left to the worker, and so is its max_eta.
    local by_road = request.routed and (config.guided == 1 or config.walk == 0)
    local max_eta = request.max_eta
    request.max_eta = by_road and math.huge or request.max_eta
    if not kind then
      return nil, 'no_shortlist'
    elseif not view.usable or (view.behind and kind == UNSYNCED) then
      return nil, 'view_behind'
    end
    -- A refusal lists any servers that only its reason rules out, and stands while one of them is available.
    candidate, distance = first_available(operation, slots, reason == '' and farthest)
    request.max_eta = max_eta
    if not candidate and slots <= #operation then
      return nil, 'shortlist_spent'
    elseif reason ~= '' then
      return refuse(reason)
    elseif by_road then
      return 'W'
    end
  end
  return give(policy.choose(request, candidate, distance))
end
