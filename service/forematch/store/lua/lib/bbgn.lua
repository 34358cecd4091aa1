-- BBGN, as reconstructed in docs/algorithms.md. In the shadow matching, stand-in s was last taken at level
-- L(s), or has L(s) = height + 1 while free. The bitmap has a row for each level, in which the bit of s is
-- set while L(s) is above that level, and a node's range is the stand-ins under it.
--
-- A request displaced from s looks only at level L(s) and higher, where its ancestors are those of s.
-- So s's cell serves for it, and owners need not be stored.
local bits = require('bits')
local session = require('session')
local tree = require('tree')
local writes = require('writes')

-- Most walks end low in the tree but clear a bit in every row. So above the leaves, the bits to clear are
-- held until their row is read or the call ends.
local held = {}

local function clear(level, position)
  local positions = held[level]
  if level == 0 then
    bits.clear(position)
  elseif positions then
    positions[#positions + 1] = position
  else
    held[level] = { position }
  end
end

local function pick(level, first, length)
  if held[level] then
    bits.clear_all({ held[level] })
    held[level] = nil
  end
  return bits.pick(first, length)
end

writes.at_flush(function()
  bits.clear_all(held)
end)

-- Takes a free stand-in for a request in this cell. There must be one.
return function(cell)
  local height, row = session.config.height, session.config.stand_ins
  local level = 0
  while level <= height do
    local first, length = tree.ancestor(cell, level)
    local bit = first and pick(level, level * row + first, length)
    if bit then
      local position = bit - level * row
      local stand_in = tree.stand_in(position + 1)
      local old = stand_in.level
      for lost = level, old - 1 do
        clear(lost, lost * row + position)
      end
      stand_in.level = level
      tree.save(stand_in)
      if old > height then
        return stand_in
      end
      cell, level = tree.cell_of(stand_in), old
    else
      level = level + 1
    end
  end
end
