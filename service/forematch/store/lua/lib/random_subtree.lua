-- Random-Subtree: climb to the lowest ancestor with a free stand-in, then descend, choosing uniformly among
-- the children that have one. A node's range holds a bit for each child, set while it has a free stand-in;
-- a leaf's children are its stand-ins.
local bits = require('bits')
local session = require('session')
local tree = require('tree')

-- Takes a stand-in under the node with this range. Returns its number, and whether it was the node's last;
-- or nil if the node has none.
local function descend(first, length, level)
  local bit, choices = bits.pick(first, length)
  if not bit then
    return nil
  end
  local number = bit + 1
  local child_is_empty = true
  if level > 0 then
    local child_first, child_length = tree.node_at(bit)
    number, child_is_empty = descend(child_first, child_length, level - 1)
  end
  if child_is_empty then
    bits.clear(bit)
  end
  return number, child_is_empty and choices == 1
end

-- Clears the bit of the cell's ancestor at `level`, and of each higher one that this leaves empty.
local function mark_empty(cell, level)
  for below = level, session.config.height - 1 do
    local _, _, own_bit = tree.ancestor(cell, below)
    bits.clear(own_bit)
    local parent_first, parent_length = tree.ancestor(cell, below + 1)
    if bits.count(parent_first, parent_length) > 0 then
      return
    end
  end
end

-- Takes a free stand-in for a request in this cell. There must be one.
return function(cell)
  for level = 0, session.config.height do
    local first, length = tree.ancestor(cell, level)
    if first then
      local number, is_empty = descend(first, length, level)
      if is_empty then
        mark_empty(cell, level)
      end
      if number then
        return tree.stand_in(number)
      end
    end
  end
end
