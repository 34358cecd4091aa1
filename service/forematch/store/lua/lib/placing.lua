-- Puts servers into one tree of the index, and moves them in it. A full node splits at its median.
local bounds = require('bounds')
local nodes = require('nodes')
local rtree = require('rtree')
local session = require('session')
local space = require('space')

local placing = {}

local LEAF_ROWS, BRANCH_ROWS = 16, 9
local get, set, sub, read = nodes.get, nodes.set, string.sub, struct.unpack
local get_home, set_home, pack, row_of = rtree.home, rtree.set_home, rtree.pack, rtree.row_of

local function loosen(name, slot, point, price, seen)
  while not nodes.is_root(name) do
    local row, parent, store = row_of(name)
    if bounds.admit(row, slot, point, price, seen) then
      store(pack(row))
    end
    name = parent
  end
end

-- Returns the node's rows in two halves, divided on its widest axis. Slots order the rows at one point.
local function halves(node)
  local values, count, width = nodes.decode(node)
  local slot, extent, low, high = nodes.is_leaf(node) and 1 or 9, -1, nil, nil
  for axis = 1, space.axes() do
    local from, to = nodes.span(node, axis)
    local least, greatest = math.huge, -math.huge
    for row = 0, count - 1, width do
      local centre = values[row + from] + values[row + to]
      least, greatest = math.min(least, centre), math.max(greatest, centre)
    end
    if greatest - least > extent then
      low, high, extent = from, to, greatest - least
    end
  end
  local order = {}
  for row = 0, count - 1, width do
    order[#order + 1] = row
  end
  table.sort(order, function(a, b)
    local left, right = values[a + low] + values[a + high], values[b + low] + values[b + high]
    return left < right or (left == right and values[a + slot] < values[b + slot])
  end)
  local parts = { {}, {} }
  for rank, row in ipairs(order) do
    table.insert(parts[rank <= #order / 2 and 1 or 2], sub(node, 2 + 8 * row, 1 + 8 * (row + width)))
  end
  return parts[1], parts[2]
end

-- Makes a node of these rows under `parent`, and returns its row for the parent.
local function new_node(kind, rows, parent, suffix)
  local ledger = session.ledger
  ledger.last_node = ledger.last_node + 1
  local name, node = struct.pack('<d', -ledger.last_node), kind .. table.concat(rows)
  set(name, node)
  set_home(name, parent)
  for _, row in ipairs(rows) do
    set_home(sub(row, 1, 8) .. (kind == 'L' and suffix or ''), name)
  end
  local row = { -ledger.last_node }
  bounds.fit(row, node)
  return pack(row)
end

local function append(name, row, suffix)
  local node = get(name) .. row
  local kind = sub(node, 1, 1)
  if (#node - 1) / #row <= (kind == 'L' and LEAF_ROWS or BRANCH_ROWS) then
    return set(name, node)
  end
  local left, right = halves(node)
  if nodes.is_root(name) then
    return set(name, 'B' .. new_node(kind, left, name, suffix) .. new_node(kind, right, name, suffix))
  end
  set(name, kind .. table.concat(left))
  local parent = rtree.tighten(name)
  return append(parent, new_node(kind, right, parent, suffix), suffix)
end

-- The child whose box is nearest to the point; among boxes that hold it, the one with the nearest centre.
local function nearest_child(node, point)
  local px, py, further = point[1], point[2], #point - 2
  local best, best_gap, best_offset = 2, math.huge, math.huge
  for at = 2, #node, 8 * nodes.width(node) do
    local x, y, x2, y2 = read('<dddd', node, at + 16)
    local offset = (x + x2 - 2 * px) ^ 2 + (y + y2 - 2 * py) ^ 2
    x = px < x and x - px or px > x2 and px - x2 or 0
    y = py < y and y - py or py > y2 and py - y2 or 0
    local gap = x * x + y * y
    for axis = 1, gap <= best_gap and further or 0 do
      local below = read('<d', node, at + 112 + 8 * axis) - point[axis + 2]
      local above = point[axis + 2] - read('<d', node, at + 112 + 8 * (further + axis))
      gap, offset = gap + math.max(0, below, above) ^ 2, offset + (below - above) ^ 2
    end
    if gap < best_gap or (gap == best_gap and offset < best_offset) then
      best, best_gap, best_offset = at, gap, offset
    end
  end
  session.work = session.work + #node / 64
  return sub(node, best, best + 7)
end

local function leaf_row(slot, point, price, seen)
  local format = nodes.doubles(3 + #point)
  return slot .. struct.pack(format, price, point[1], point[2], price, seen, unpack(point, 3))
end

function placing.insert(root, suffix, slot, point, price, seen)
  local name = root
  if not get(name) then
    set(name, 'L')
  end
  while not nodes.is_leaf(get(name)) do
    name = nearest_child(get(name), point)
  end
  set_home(slot .. suffix, name)
  loosen(name, read('<d', slot), point, price, seen)
  append(name, leaf_row(slot, point, price, seen), suffix)
end

function placing.move(root, suffix, slot, point, price, seen)
  local leaf = get_home(slot .. suffix)
  if leaf ~= root and not bounds.covers(row_of(leaf), point) then
    rtree.remove(root, leaf, slot)
    return placing.insert(root, suffix, slot, point, price, seen)
  end
  local node = get(leaf)
  local first, last = nodes.find(node, slot)
  set(leaf, sub(node, 1, first - 1) .. leaf_row(slot, point, price, seen) .. sub(node, last + 1))
  loosen(leaf, read('<d', slot), point, price, seen)
end

function placing.refresh(leaf, slot, seen)
  local node = get(leaf)
  local first = nodes.find(node, slot)
  set(leaf, sub(node, 1, first + 39) .. struct.pack('<d', seen) .. sub(node, first + 48))
  local name = leaf
  while not nodes.is_root(name) do
    local row, parent, store = row_of(name)
    if row[8] >= seen then
      return
    end
    row[8], name = seen, parent
    store(pack(row))
  end
end

return placing
