-- The nodes of the index of free servers, an R-tree, laid out as in index.py.
-- A node is 'L' or 'B' followed by rows of doubles:
--   leaf row:   slot,  price A, price B, seen, point
--   branch row: child, least A, least B, latest seen, least slot, low corner, high corner
-- A row's first eight bytes are its name. A child's name is its field in the index hash.
local keys = require('keys')
local space = require('space')
local writes = require('writes')

local nodes = {}

nodes.LEAF = string.byte('L')
nodes.get, nodes.set = writes.hash(keys.index)

-- Every free server is in the tree of the empty tag set, and a tagged one in that of its own set as well.
function nodes.root(tags)
  return 'tree root' .. tags
end

function nodes.is_root(name)
  return #name > 8
end

-- The number of doubles in each of the node's rows.
function nodes.width(node)
  return string.byte(node) == nodes.LEAF and 4 + space.axes() or 5 + 2 * space.axes()
end

-- Returns all the node's doubles in one table, their count, and the width of a row.
function nodes.decode(node)
  local count = (#node - 1) / 8
  return { struct.unpack('<' .. string.rep('d', count), node, 2) }, count, nodes.width(node)
end

-- How far into a row its low and high corners start. A leaf row's point is both.
function nodes.corners(node)
  if string.byte(node) == nodes.LEAF then
    return 4, 4
  end
  return 5, 5 + space.axes()
end

-- Returns the first and last byte of the row with this name.
function nodes.find(node, name)
  local size = 8 * nodes.width(node)
  local at = string.find(node, name, 2, true)
  while (at - 2) % size ~= 0 do
    at = string.find(node, name, at + 1, true)
  end
  return at, at + size - 1
end

-- Returns the branch row that describes this node to its parent.
function nodes.summary(name, node)
  local values, count, width = nodes.decode(node)

  local function least(column)
    local found = values[column]
    for i = column + width, count, width do
      local value = values[i]
      if value < found then found = value end
    end
    return found
  end

  local function greatest(column)
    local found = values[column]
    for i = column + width, count, width do
      local value = values[i]
      if value > found then found = value end
    end
    return found
  end

  local axes, low, high = space.axes(), nodes.corners(node)
  local row = { least(2), least(3), greatest(4), least(low == 4 and 1 or 5), 0, 0, 0, 0, 0, 0 }
  for axis = 1, axes do
    row[4 + axis] = least(low + axis)
  end
  for axis = 1, axes do
    row[4 + axes + axis] = greatest(high + axis)
  end
  return struct.pack('<c8' .. string.rep('d', #row), name, unpack(row))
end

return nodes
