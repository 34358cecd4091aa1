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

writes.at_flush(bits.settle)

-- Takes a free stand-in for a request in this cell. There must be one.
return function(cell)
  local height, row = session.config.height, session.config.stand_ins
  local level = 0
  while level <= height do
    local first, length = tree.ancestor(cell, level)
    if first and level > 0 then
      bits.settle()
    end
    local bit = first and bits.pick(level * row + first, length)
    if bit then
      local position = bit - level * row
      local stand_in = tree.stand_in(position + 1)
      local old = stand_in.level
      for lost = level, old - 1 do
        -- Most walks end in a leaf, so the rows above can wait until one of them is read.
        local clear = lost == 0 and bits.clear or bits.clear_soon
        clear(lost * row + position)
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
