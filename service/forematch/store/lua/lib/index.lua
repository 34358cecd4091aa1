-- Keeps each free server in the main tree and, if it has tags, in its group's.
local nodes = require('nodes')
local rtree = require('rtree')
local session = require('session')
local space = require('space')

local index = {}

local EVERYONE, GROUPED = nodes.EVERYONE, 'g'

local function place(operation, server, price)
  local point = space.embed(server.location)
  operation(EVERYONE, '', server.slot, point, price, server.seen)
  if server.tags ~= '' then
    operation(require('groups').root(server.tags), GROUPED, server.slot, point, price, server.seen)
  end
end

function index.insert(server, price)
  local groups = require('groups')
  if server.tags ~= '' and not nodes.get(groups.root(server.tags)) then
    groups.list(server.tags, true)
  end
  place(require('placing').insert, server, price)
end

function index.move(server, price)
  place(require('placing').move, server, price)
end

-- Notes a new report from the same place. The server's prices stay, as workers' mirrors rely on.
function index.refresh(server)
  local refresh = require('placing').refresh
  refresh(rtree.home(server.slot), server.slot, server.seen)
  if server.tags ~= '' then
    refresh(rtree.home(server.slot .. GROUPED), server.slot, server.seen)
  end
end

-- The server's homes are left behind, as it will most likely be back. `forget` clears them.
function index.remove(server)
  rtree.remove(EVERYONE, rtree.home(server.slot), server.slot)
  if server.tags ~= '' then
    local groups = require('groups')
    local root = groups.root(server.tags)
    rtree.remove(root, rtree.home(server.slot .. GROUPED), server.slot)
    if not nodes.get(root) then
      groups.list(server.tags, false)
    end
  end
end

function index.forget(server)
  rtree.set_home(server.slot, false)
  rtree.set_home(server.slot .. GROUPED, false)
end

-- The price in force for a free server.
function index.price(server)
  local leaf = nodes.get(rtree.home(server.slot))
  return (struct.unpack('<d', leaf, nodes.find(leaf, server.slot) + 8 + 24 * session.ledger.column))
end

return index
