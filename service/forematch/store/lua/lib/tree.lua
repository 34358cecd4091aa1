-- The dyadic tree and its stand-ins, laid out as in tree.py. A cell is a leaf's whole-number coordinates.
local keys = require('keys')
local session = require('session')
local writes = require('writes')

local tree = {}

local get, set = writes.hash(keys.tree)
local floor = math.floor
local frame

-- The leaf that holds a point, as `Frame.cells` in matching/frame.py finds it.
function tree.cell(point)
  frame = frame or { struct.unpack('<' .. string.rep('d', #session.frame / 8), session.frame) }
  local across, cell = 2 ^ session.config.height, {}
  for axis = 1, #session.frame / 8 - 1 do
    cell[axis] = math.max(0, math.min(across - 1, floor((point[axis] - frame[1 + axis]) / frame[1] * across)))
  end
  return cell
end

-- Returns the first bit and length of the range of the cell's ancestor at `level`, and that node's own bit,
-- or nil if no stand-in lies under it.
function tree.ancestor(cell, level)
  local scaled, size = {}, 2 ^ level
  for axis = 1, #cell do
    scaled[axis] = floor(cell[axis] / size)
  end
  local node = get(struct.pack('<c1B' .. string.rep('I4', #cell), 'c', level, unpack(scaled)))
  if node then
    return struct.unpack('<I4I4I4', node)
  end
end

-- The range of the node whose own bit this is.
function tree.node_at(bit)
  return struct.unpack('<I4I4', get(struct.pack('<c1I4', 'b', bit)))
end

-- Stand-ins are numbered from 1 in the tree's order. `partner` is a slot, or empty once that server has moved
-- or gone; `distance` is what the ledger owes for the pair; `level` is BBGN's L(s).
function tree.stand_in(number)
  local distance, level, partner, location, cell =
    struct.unpack('<dBBc0Hc0Bc0', get(struct.pack('<c1I4', 's', number)))
  return {
    number = number, distance = distance, level = level, partner = partner, location = location, cell = cell,
  }
end

function tree.save(s)
  set(struct.pack('<c1I4', 's', s.number), struct.pack('<dBBc0Hc0Bc0', s.distance, s.level,
    #s.partner, s.partner, #s.location, s.location, #s.cell, s.cell))
end

function tree.cell_of(stand_in)
  local cell = { struct.unpack('<' .. string.rep('I4', #stand_in.cell / 4), stand_in.cell) }
  cell[#cell] = nil -- The position that struct.unpack appends.
  return cell
end

return tree
