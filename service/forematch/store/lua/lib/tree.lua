-- The dyadic tree and its stand-ins, laid out as in tree.py. A cell is a leaf's whole-number coordinates.
local session = require('session')
local writes = require('writes')

local tree = {}

local FIELD_BY_NUMBER = '<c1I4' -- The letter 's' and a stand-in's number, or 'b' and a node's own bit.
local STAND_IN = '<dBBc0Hc0Bc0'
local HALF_A_SIDE = 0.500001 -- A point on the frame's edge is inside, whatever rounding does.

-- The frame is the length of its side, and then its lowest corner.
local axes = #session.frame / BYTES.NUMBER - 1
local frame = { struct.unpack('<' .. string.rep('d', 1 + axes), session.frame) }
local cell_layout = '<' .. string.rep('I4', axes)
local field_by_cell = '<c1B' .. cell_layout -- The letter 'c', a level, and a node's coordinates there.
local nodes = {} -- By field, those that this call has read. They never change.

local function read_node(field)
  local node = nodes[field]
  if node == nil then
    node = redis.call('HGET', KEY.TREE, field)
    nodes[field] = node
  end
  return node
end

-- The leaf that holds a point, as `Frame.cells` in matching/frame.py finds it. One outside is noted.
function tree.cell(point)
  local side = frame[1]
  local leaves_across = 2 ^ session.config.height
  local is_outside = session.ledger.form == FORM.EARTH and point[3] < 0 -- On the far side of the Earth.
  local cell = { unpack(point, 1, axes) }
  for axis = 1, axes do
    local share_of_side = (point[axis] - frame[1 + axis]) / side
    if math.abs(share_of_side - 0.5) > HALF_A_SIDE then
      is_outside = true
    end
    local along = share_of_side * leaves_across
    if along < 0 then
      cell[axis] = 0
    elseif along < leaves_across then
      cell[axis] = math.floor(along)
    else
      cell[axis] = leaves_across - 1
    end
  end
  if is_outside then
    writes.set(KEY.STATE, 'outside', '1')
  end
  return cell
end

local coordinates = { 0, 0 } -- Used again by each look, of which a walk makes many.

-- Returns the first bit and length of the range of the cell's ancestor at `level`, and that node's own bit,
-- or nil if no stand-in lies under it.
function tree.ancestor(cell, level)
  local leaves_across = 2 ^ level
  for axis = 1, axes do
    local along = cell[axis]
    coordinates[axis] = (along - along % leaves_across) / leaves_across
  end
  local node = read_node(struct.pack(field_by_cell, 'c', level, unpack(coordinates, 1, axes)))
  if not node then
    return nil
  end
  return struct.unpack('<I4I4I4', node)
end

-- The first bit and length of the range of the node whose own bit this is.
function tree.node_at(bit)
  return struct.unpack('<I4I4', read_node(struct.pack(FIELD_BY_NUMBER, 'b', bit)))
end

-- Stand-ins are numbered from 1 in the tree's order. `partner` is the slot of its last partner, or empty;
-- `distance` is what the ledger owes for the pair; `level` is BBGN's L(s), while that is above 0.
function tree.stand_in(number)
  local field = struct.pack(FIELD_BY_NUMBER, 's', number)
  local distance, level, partner, location, cell = struct.unpack(STAND_IN, writes.get(KEY.TREE, field))
  return {
    number = number,
    field = field,
    distance = distance,
    level = level,
    partner = partner,
    location = location,
    cell = cell,
  }
end

function tree.save(stand_in)
  local partner = stand_in.partner
  local location = stand_in.location
  local cell = stand_in.cell
  writes.set(KEY.TREE, stand_in.field, struct.pack(STAND_IN,
    stand_in.distance, stand_in.level, #partner, partner, #location, location, #cell, cell))
end

function tree.cell_of(stand_in)
  local cell = { struct.unpack(cell_layout, stand_in.cell) }
  cell[axes + 1] = nil -- The position that struct.unpack appends.
  return cell
end

return tree
