-- One tree of the index: its rows, and taking servers out. An empty node goes, and placing.lua splits a full
-- one, so the tree follows the fleet wherever it drifts. The `homes` hash leads from each row to its node.
local keys = require('keys')
local nodes = require('nodes')
local session = require('session')
local writes = require('writes')

local rtree = {}

local get, set, sub, read = nodes.get, nodes.set, string.sub, struct.unpack
local get_home, set_home = writes.hash(keys.homes, 'reread')

-- A server's row goes by its slot in the main tree, and by its slot and a suffix in its tag set's tree.
rtree.home, rtree.set_home = get_home, set_home

function rtree.pack(row)
  return struct.pack(nodes.doubles(#row), unpack(row))
end

-- Returns a node's row in its parent, the parent, and a function that stores the row again.
function rtree.row_of(name)
  local parent = get_home(name)
  local node = get(parent)
  local first, last = nodes.find(node, name)
  local width = nodes.width(node)
  local row = { read(nodes.doubles(width), node, first) }
  row[width + 1] = nil
  session.work = session.work + width
  return row, parent, function(packed)
    set(parent, sub(node, 1, first - 1) .. packed .. sub(node, last + 1))
  end
end

-- Fits a node's row in its parent to the node, or drops both if it is empty. Returns the parent.
function rtree.tighten(name, column)
  local node = get(name)
  local row, parent, store = rtree.row_of(name)
  if #node > 1 then
    require('bounds').fit(row, node, column)
    store(rtree.pack(row))
    session.work = session.work + #node / 16
  else
    store('')
    set(name, false)
    set_home(name, false)
  end
  return parent
end

-- Rows stay true when a server goes, so each level is tightened only an eighth as often as the one below, and
-- not at all while shortlists spare the searches. Least slots among servers at one point, and report times,
-- would soon mislead, and are kept exact.
function rtree.remove(root, leaf, slot)
  local node = get(leaf)
  local first, last = nodes.find(node, slot)
  local rest = sub(node, 1, first - 1) .. sub(node, last + 1)
  set(leaf, rest)
  local exact = session.config.max_age > 0 or string.find(rest, sub(node, first + 16, first + 31), 2, true)
  local name, turn = leaf, exact and 0 or session.spared and 1 or session.ledger.events
  while name ~= root and (turn % 8 == 0 or #get(name) == 1) do
    turn = #get(name) == 1 and turn - turn % 8 or turn / 8
    name = rtree.tighten(name, session.ledger.column)
  end
  if name == root and #get(root) == 1 then
    set(root, false)
  end
end

return rtree
