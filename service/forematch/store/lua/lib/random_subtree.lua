-- Random-Subtree: climb to the lowest ancestor with a free stand-in, then descend, choosing uniformly among
-- the children that have one. A node's range holds a bit for each child, set while it has a free stand-in;
-- a leaf's children are its stand-ins.
local bits = require('bits')
local session = require('session')
local tree = require('tree')

-- Returns the number of the stand-in taken, and whether it was the last under this node.
local function descend(first, length, level)
  local bit, choices = bits.pick(first, length)
  if not bit then
    return nil
  end
  local number, emptied = bit + 1, true
  if level > 0 then
    local child_first, child_length = tree.node_at(bit)
    number, emptied = descend(child_first, child_length, level - 1)
  end
  if emptied then
    bits.clear(bit)
  end
  return number, emptied and choices == 1
end

local function mark_empty(cell, level)
  for below = level, session.config.height - 1 do
    local _, _, bit = tree.ancestor(cell, below)
    bits.clear(bit)
    if bits.count(tree.ancestor(cell, below + 1)) > 0 then
      return
    end
  end
end

-- Takes a free stand-in for a request in this cell. There must be one.
return function(cell)
  for level = 0, session.config.height do
    local first, length = tree.ancestor(cell, level)
    if first then
      local number, emptied = descend(first, length, level)
      if emptied then
        mark_empty(cell, level)
      end
      if number then
        return tree.stand_in(number)
      end
    end
  end
end
