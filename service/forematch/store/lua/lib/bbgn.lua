-- BBGN, as reconstructed in docs/algorithms.md. In the shadow matching, stand-in s was last taken at level
-- L(s), or has L(s) = height + 1 while free, and it can be taken at any level below L(s).
--
-- The bitmap has a row for each level, and a node's range is the stand-ins under it. The bit of s is set
-- while L(s) is above that level. But a free stand-in is in the top row alone, so that taking one in its
-- leaf, as most walks do, is one write. In a session that began in format 1 it is in every row.
--
-- A request displaced from s looks only at level L(s) and higher, where its ancestors are those of s.
-- So s's cell serves for it, and owners need not be stored.
local bits = require('bits')
local session = require('session')
local tree = require('tree')

local height = session.config.height
local row = session.config.stand_ins -- The bits in one.
local free_only_in_top_row = not session.free_in_every_row

-- Picks one of the stand-ins that can be taken at this level, under the cell's ancestor there; or nil.
local function pick(cell, level)
  local first, length = tree.ancestor(cell, level)
  if not first then
    return nil
  end
  local row_start = level * row
  local to_top_row = nil
  if free_only_in_top_row and level < height then
    to_top_row = (height - level) * row
  end
  local bit = bits.pick(row_start + first, length, to_top_row)
  return bit and tree.stand_in(bit - row_start + 1)
end

-- Lowers L(s) to `level`, which leaves the bit of s set in just the rows below that.
local function take(stand_in, level)
  local column = stand_in.number - 1
  if free_only_in_top_row and stand_in.level > height then
    bits.clear(height * row + column)
    bits.write('1', column, (level - 1) * row + column, row)
  else
    bits.write('0', level * row + column, (stand_in.level - 1) * row + column, row)
  end
  if level > 0 then -- At level 0 it is never taken again, so its record no longer matters.
    stand_in.level = level
    tree.save(stand_in)
  end
end

-- Takes a free stand-in for a request in this cell. There must be one.
return function(cell)
  local level = 0
  while level <= height do
    local stand_in = pick(cell, level)
    if stand_in then
      local last_taken_at = stand_in.level
      take(stand_in, level)
      if last_taken_at > height then
        return stand_in
      end
      -- The request that had it is displaced, and goes on from there.
      cell = tree.cell_of(stand_in)
      level = last_taken_at
    else
      level = level + 1
    end
  end
end
