-- Finds the best server for a request that has tags.
local groups = require('groups')
local nodes = require('nodes')
local search = require('search')
local servers = require('servers')
local session = require('session')

local tagged = {}

local FEW_GROUPS, PATIENCE = 16, 100

function tagged.has_all(tags, wanted)
  for tag in string.gmatch(wanted, '[^\n]+') do
    if not string.find(tags, '\n' .. tag .. '\n', 1, true) then
      return false
    end
  end
  return true
end

-- Only the groups that qualify are searched. When many may, a suitable server is usually close by,
-- and a short look among everyone finds it sooner.
function tagged.search(point, reach, oldest, wanted)
  local rarest, fewest = groups.census(wanted)
  if fewest > FEW_GROUPS then
    local patience = PATIENCE
    local slot = search({ nodes.EVERYONE }, point, reach, oldest, function(candidate)
      patience, session.work = patience - 1, session.work + 15
      if patience > 0 then
        return tagged.has_all(servers.get(candidate).tags, wanted)
      end
    end)
    if slot ~= nil then
      return slot
    end
  end
  return search(groups.roots_with(wanted, rarest), point, reach, oldest)
end

return tagged
