-- The nodes of the index of free servers, an R-tree, laid out as in index.py.
-- A node is 'L' or 'B' followed by rows of doubles, numbered here from 1:
--
--   leaf row:   1 slot, 2 price A, 3-4 x y, 5 price B, 6 seen, 7... further axes
--   branch row: 1 child, 2 least A, 3-4 low x y, 5-6 high x y, 7 least B, 8 latest seen, 9 least slot,
--               10-12 floor A, 13-15 floor B, 16... the further axes' lows, then their highs
--
-- Searches use one price column while the next plan is written into the other. A floor (gx, gy, m) is a plane
-- under the prices: price >= m + gx * x + gy * y. A branch row holds for all the servers beneath it, but may
-- be looser than it need be. A row's first eight bytes are its name; a child's is its field in the index.
local keys = require('keys')
local space = require('space')
local writes = require('writes')

local nodes = {}

local LEAF = string.byte('L')
local byte, find = string.byte, string.find
local formats, further = {}, nil

nodes.get, nodes.set = writes.hash(keys.index, 'reread')

-- The root of the tree that holds every free server. A group's root has this name and a suffix.
nodes.EVERYONE = 'tree root'

function nodes.is_root(name)
  return #name > 8
end

function nodes.is_leaf(node)
  return byte(node) == LEAF
end

-- The format of this many doubles.
function nodes.doubles(count)
  local format = formats[count]
  if not format then
    format = '<' .. string.rep('d', count)
    formats[count] = format
  end
  return format
end

-- The number of doubles in each of the node's rows.
function nodes.width(node)
  further = further or space.axes() - 2
  return byte(node) == LEAF and 6 + further or 15 + 2 * further
end

-- Returns all the node's doubles in one table, their count, and the width of a row.
function nodes.decode(node)
  local count = (#node - 1) / 8
  return { struct.unpack(nodes.doubles(count), node, 2) }, count, nodes.width(node)
end

-- Where in the node's rows an axis has its low and its high. A leaf row's point is both.
function nodes.span(node, axis)
  if byte(node) == LEAF then
    local at = axis <= 2 and 2 + axis or 4 + axis
    return at, at
  elseif axis <= 2 then
    return 2 + axis, 4 + axis
  end
  return 13 + axis, 11 + space.axes() + axis
end

-- Returns the first and last byte of the row with this name.
function nodes.find(node, name)
  local size = 8 * nodes.width(node)
  local at = find(node, name, 2, true)
  while (at - 2) % size ~= 0 do
    at = find(node, name, at + 1, true)
  end
  return at, at + size - 1
end

return nodes
