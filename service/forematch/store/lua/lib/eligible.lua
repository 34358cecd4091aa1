-- Which free servers a request may have, given its tags, its reach and the age of their locations.
local nodes = require('nodes')
local servers = require('servers')
local session = require('session')
local shortlists = require('shortlists')
local space = require('space')

local eligible = {}

local function oldest()
  return session.clock() - session.config.max_age
end

local function find(point, reach, tags)
  if tags ~= '' then
    return require('tagged').search(point, reach, oldest(), tags)
  end
  return require('search')({ nodes.EVERYONE }, point, reach, oldest())
end

function eligible.allows(request, server)
  return not request.restricted or (server.seen >= oldest()
    and (request.tags == '' or require('tagged').has_all(server.tags, request.tags))
    and space.distance(request.point, server.location) <= request.reach)
end

-- The eligible server with the least distance + price, or nil.
function eligible.best(request)
  local listed = shortlists.first(request, eligible.allows)
  session.spared = listed ~= nil
  if listed then
    return listed
  end
  session.searches = session.searches + 1
  local slot = find(request.point, request.reach, request.tags)
  return slot and servers.get(slot) or nil
end

function eligible.why_none(request)
  if request.reach < math.huge and find(request.point, math.huge, request.tags) then
    return 'out_of_range'
  elseif request.tags ~= '' and find(request.point, math.huge, '') then
    return 'no_matching_tags'
  end
  return 'all_busy'
end

return eligible
