-- Which free servers a request may have, given its tags, its reach and the age of their locations.
local groups = require('groups')
local nodes = require('nodes')
local servers = require('servers')
local session = require('session')
local shortlists = require('shortlists')
local space = require('space')

local eligible = {}

local FEW_GROUPS, PATIENCE = 16, 100
local EVERYONE = { nodes.EVERYONE }

local function oldest()
  return session.clock() - session.config.max_age
end

local function search(...)
  return require('search')(...)
end

local function has_all(tags, wanted)
  for tag in string.gmatch(wanted, '[^\n]+') do
    if not string.find(tags, '\n' .. tag .. '\n', 1, true) then
      return false
    end
  end
  return true
end

-- Only the groups that qualify are searched. When many may, a suitable server is usually close by,
-- and a short look among everyone finds it sooner.
local function search_tagged(point, reach, wanted)
  local rarest, fewest = groups.census(wanted)
  if fewest > FEW_GROUPS then
    local patience = PATIENCE
    local slot = search(EVERYONE, point, reach, oldest(), function(candidate)
      patience, session.work = patience - 1, session.work + 15
      if patience > 0 then
        return has_all(servers.get(candidate).tags, wanted)
      end
    end)
    if slot ~= nil then
      return slot
    end
  end
  return search(groups.roots_with(wanted, rarest), point, reach, oldest())
end

local function find(point, reach, tags)
  if tags ~= '' then
    return search_tagged(point, reach, tags)
  end
  return search(EVERYONE, point, reach, oldest())
end

function eligible.allows(request, server)
  return not request.restricted or (server.seen >= oldest() and has_all(server.tags, request.tags)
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
