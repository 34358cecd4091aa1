-- Changes to one tree of the index. A full node splits at its median and an empty one goes, so the tree
-- follows the fleet wherever it drifts. The `homes` hash leads from each row to the node that holds it.
local bounds = require('bounds')
local keys = require('keys')
local nodes = require('nodes')
local session = require('session')
local space = require('space')
local writes = require('writes')

local rtree = {}

local LEAF_ROWS, BRANCH_ROWS = 16, 9
local get, set, sub, read = nodes.get, nodes.set, string.sub, struct.unpack
local get_home, set_home = writes.hash(keys.homes)

rtree.home = get_home

-- A server's row goes by its slot in the main tree, and by its slot and a suffix in its tag set's tree.
function rtree.evict(slot, suffix)
  set_home(slot .. suffix, false)
end

local function pack(row)
  return struct.pack(nodes.doubles(#row), unpack(row))
end

-- Returns a node's row in its parent, the parent, and a function that stores the row again.
local function row_of(name)
  local parent = get_home(name)
  local node = get(parent)
  local first, last = nodes.find(node, name)
  local width = nodes.width(node)
  local row = { read(nodes.doubles(width), node, first) }
  row[width + 1] = nil
  session.work = session.work + width
  return row, parent, function(packed)
    set(parent, sub(node, 1, first - 1) .. packed .. sub(node, last + 1))
  end
end

-- Fits a node's row in its parent to the node, or drops both if it is empty. Returns the parent.
function rtree.tighten(name, column)
  local node = get(name)
  local row, parent, store = row_of(name)
  if #node > 1 then
    bounds.fit(row, node, column)
    store(pack(row))
    session.work = session.work + #node / 16
  else
    store('')
    set(name, false)
    set_home(name, false)
  end
  return parent
end

-- Stores least prices and floors in a branch's rows. `by_child` has them, packed, for some of its children.
function rtree.set_price_bounds(name, column, by_child)
  local node = get(name)
  local size, parts, count, done = 8 * nodes.width(node), {}, 0, 0
  for first = 2, #node, size do
    local packed = by_child[sub(node, first, first + 7)]
    if packed then
      local least, floor = first + 8 + 40 * column, first + 72 + 24 * column
      parts[count + 1] = sub(node, done + 1, least - 1) .. sub(packed, 1, 8)
        .. sub(node, least + 8, floor - 1) .. sub(packed, 9)
      count, done = count + 1, floor + 23
    end
  end
  set(name, table.concat(parts) .. sub(node, done + 1))
end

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

function rtree.insert(root, suffix, slot, point, price, seen)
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

-- Rows stay true when a server goes, so each level is tightened only an eighth as often as the one below, and
-- not at all while shortlists spare the searches. Least slots among servers at one point, and report times,
-- would soon mislead, and are kept exact.
function rtree.remove(root, leaf, slot)
  local node = get(leaf)
  local first, last = nodes.find(node, slot)
  local rest = sub(node, 1, first - 1) .. sub(node, last + 1)
  set(leaf, rest)
  local exact = session.config.max_age > 0 or string.find(rest, sub(node, first + 16, first + 31), 2, true)
  local name, turn = leaf, exact and 0 or session.spared and 1 or session.ledger.events
  while name ~= root and (turn % 8 == 0 or #get(name) == 1) do
    turn = #get(name) == 1 and turn - turn % 8 or turn / 8
    name = rtree.tighten(name, session.ledger.column)
  end
  if name == root and #get(root) == 1 then
    set(root, false)
  end
end

function rtree.move(root, suffix, slot, point, price, seen)
  local leaf = get_home(slot .. suffix)
  if leaf ~= root and not bounds.covers(row_of(leaf), point) then
    rtree.remove(root, leaf, slot)
    return rtree.insert(root, suffix, slot, point, price, seen)
  end
  local node = get(leaf)
  local first, last = nodes.find(node, slot)
  set(leaf, sub(node, 1, first - 1) .. leaf_row(slot, point, price, seen) .. sub(node, last + 1))
  loosen(leaf, read('<d', slot), point, price, seen)
end

function rtree.refresh(leaf, slot, seen)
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

return rtree
