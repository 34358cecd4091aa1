-- Reads a request, as proposals.py packs it. A limit that it does not give is infinite.
--
--   id, location         As the client gave them.
--   tags                 The seats and tags that it needs, as in tags.lua.
--   form                 The form of its location.
--   reach                Its `max_distance`, or else the session's.
--   max_eta              In seconds.
--   named                The id of the only server that it will take, or ''.
--   excluded             The set of ids that it will not take, or false. `packed_excluded` is as they came.
--   content, digest      What an assignment keeps of it, to know a repeat. The digest is of its *terms*,
--                        which are `max_eta`, `named` and `excluded`, and is '' if it has none.
--   restricted           Whether it may rule out a server that is available.
--   routed               Whether its ETA should be the router's.
--
-- Others fill in the rest:
--
--   is_offer             Whether it is made for a ride, which counts as demand and keeps its reason itself.
--   drive_seconds        For an offer that has a server, its ETA without the wait until that sets off.
--   point                Its location, embedded.
--   road_seconds         The function of that name in timed_proposals.lua, or false if it has no road times.
local session = require('session')

local requests = {}

local OPERATION_HEAD = '<c1Hc0Hc0I4c0' -- The code, id, content and terms.
local CONTENT = '<BdHc0Hc0' -- The form, `max_distance`, location and tags.
local TERMS_HEAD = '<c16dHc0' -- The digest, `max_eta` and `named`. The excluded ids follow.
local WORK_AN_EXCLUDED_ID = 1

local config = session.config

local function read_terms(request, terms)
  local digest, max_eta, named, at = struct.unpack(TERMS_HEAD, terms)
  request.digest = digest
  request.max_eta = max_eta
  request.named = named
  request.packed_excluded = string.sub(terms, at)
  request.excluded = {}
  while at <= #terms do
    local server_id
    server_id, at = struct.unpack('<Hc0', terms, at)
    request.excluded[server_id] = true
    session.work = session.work + WORK_AN_EXCLUDED_ID
  end
end

-- Returns the request, and where the rest of the operation begins.
function requests.unpack(operation)
  local code, id, content, terms, rest_at = struct.unpack(OPERATION_HEAD, operation)
  local form, max_distance, location, tags = struct.unpack(CONTENT, content)
  local reach = max_distance < math.huge and max_distance or config.reach
  local request = {
    id = id,
    location = location,
    tags = tags,
    form = form,
    reach = reach,
    max_eta = math.huge,
    named = '',
    excluded = false,
    packed_excluded = '',
    content = content,
    digest = '',
    restricted = tags ~= '' or terms ~= '' or reach < math.huge or config.max_age > 0,
    routed = config.routed and code == OPERATION.ASSIGN,
    is_offer = false,
    point = false,
    road_seconds = false,
  }
  if terms ~= '' then
    read_terms(request, terms)
  end
  return request, rest_at
end

return requests
