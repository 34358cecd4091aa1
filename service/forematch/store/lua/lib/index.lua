-- Changes to the index of free servers. A full node splits at its median and an empty one goes, so the tree
-- follows the fleet wherever it drifts. The `homes` hash leads from each row to the node that holds it.
local keys = require('keys')
local nodes = require('nodes')
local session = require('session')
local space = require('space')
local writes = require('writes')

local index = {}

local LEAF_ROWS, BRANCH_ROWS = 16, 12
local get, set, sub = nodes.get, nodes.set, string.sub
local get_home, set_home = writes.hash(keys.homes)

-- A tagged server has a row in two trees, and so two homes.
local function home_field(slot, tags)
  return tags == '' and slot or slot .. 'g'
end

local function leaf_row(slot, point, price, seen)
  return struct.pack('<c8ddd' .. string.rep('d', #point), slot, price, price, seen, unpack(point))
end

local function replace_row(name, row_name, row)
  local node = get(name)
  local first, last = nodes.find(node, row_name)
  if sub(node, first, last) == row then
    return false
  end
  set(name, sub(node, 1, first - 1) .. row .. sub(node, last + 1))
  return true
end

-- Brings the node's row in its parent up to date. Returns the parent if that changed it.
function index.report(name)
  if nodes.is_root(name) then
    return nil
  end
  local node, parent, row = get(name), get_home(name), ''
  if #node > 1 then
    row = nodes.summary(name, node)
  else
    set(name, false)
    set_home(name, false)
  end
  session.work = session.work + 8 * space.axes()
  return replace_row(parent, name, row) and parent or nil
end

local function refresh(name)
  while name do
    name = index.report(name)
  end
end

-- Returns the node's rows in two halves, divided on its widest axis. Slots order the rows at one point.
local function halves(node)
  local values, count, width = nodes.decode(node)
  local low, high = nodes.corners(node)
  local slot = low == 4 and 1 or 5
  local widest, extent = 1, -1
  for axis = 1, space.axes() do
    local least, greatest = math.huge, -math.huge
    for row = 0, count - 1, width do
      local centre = values[row + low + axis] + values[row + high + axis]
      least, greatest = math.min(least, centre), math.max(greatest, centre)
    end
    if greatest - least > extent then
      widest, extent = axis, greatest - least
    end
  end
  local order = {}
  for row = 0, count - 1, width do
    order[#order + 1] = row
  end
  table.sort(order, function(a, b)
    local left = values[a + low + widest] + values[a + high + widest]
    local right = values[b + low + widest] + values[b + high + widest]
    return left < right or (left == right and values[a + slot] < values[b + slot])
  end)
  local parts = { {}, {} }
  for rank, row in ipairs(order) do
    table.insert(parts[rank <= #order / 2 and 1 or 2], sub(node, 2 + 8 * row, 1 + 8 * (row + width)))
  end
  return parts[1], parts[2]
end

-- Makes a node of these rows under `parent`, and returns its row for the parent.
local function new_node(kind, rows, parent, tags)
  local ledger = session.ledger
  ledger.last_node = ledger.last_node + 1
  local name, node = struct.pack('<d', -ledger.last_node), kind .. table.concat(rows)
  set(name, node)
  set_home(name, parent)
  for _, row in ipairs(rows) do
    set_home(kind == 'L' and home_field(sub(row, 1, 8), tags) or sub(row, 1, 8), name)
  end
  return nodes.summary(name, node)
end

local function append(name, row, tags)
  local node = get(name) .. row
  local kind = sub(node, 1, 1)
  if (#node - 1) / #row <= (kind == 'L' and LEAF_ROWS or BRANCH_ROWS) then
    set(name, node)
    return refresh(name)
  end
  local left, right = halves(node)
  if nodes.is_root(name) then
    return set(name, 'B' .. new_node(kind, left, name, tags) .. new_node(kind, right, name, tags))
  end
  set(name, kind .. table.concat(left))
  index.report(name)
  local parent = get_home(name)
  return append(parent, new_node(kind, right, parent, tags), tags)
end

-- The child whose box is nearest to the point; among boxes that hold it, the one with the nearest centre.
local function nearest_child(node, point)
  local values, count, width = nodes.decode(node)
  local axes = #point
  local best, best_gap, best_offset = 0, math.huge, math.huge
  for row = 0, count - 1, width do
    local gap, offset = 0, 0
    for axis = 1, axes do
      local below, above = values[row + 5 + axis] - point[axis], point[axis] - values[row + 5 + axes + axis]
      if below > 0 then
        gap = gap + below * below
      elseif above > 0 then
        gap = gap + above * above
      end
      offset = offset + (below - above) * (below - above)
    end
    if gap < best_gap or (gap == best_gap and offset < best_offset) then
      best, best_gap, best_offset = row, gap, offset
    end
  end
  session.work = session.work + count / 4
  return sub(node, 2 + 8 * best, 9 + 8 * best)
end

-- Enters a tag set under each of its tags, or strikes it out, for eligible.lua to find its tree.
local function list_group(tags, listed)
  for tag in string.gmatch(tags, '[^\n]+') do
    if listed then
      redis.call('ZADD', keys.groups, 0, tag .. tags)
    else
      redis.call('ZREM', keys.groups, tag .. tags)
    end
    session.work = session.work + 10
  end
end

local function insert(tags, slot, point, row)
  local name = nodes.root(tags)
  if not get(name) then
    set(name, 'L')
    list_group(tags, true)
  end
  while string.byte(get(name)) ~= nodes.LEAF do
    name = nearest_child(get(name), point)
  end
  set_home(home_field(slot, tags), name)
  append(name, row, tags)
end

local function remove(tags, slot)
  local field = home_field(slot, tags)
  local leaf = get_home(field)
  set_home(field, false)
  replace_row(leaf, slot, '')
  refresh(leaf)
  if #get(nodes.root(tags)) == 1 then
    set(nodes.root(tags), false)
    list_group(tags, false)
  end
end

local function covers(leaf, point)
  if nodes.is_root(leaf) then
    return true
  end
  local parent, axes = get(get_home(leaf)), #point
  local box = { struct.unpack('<' .. string.rep('d', 2 * axes), parent, nodes.find(parent, leaf) + 40) }
  for axis = 1, axes do
    if point[axis] < box[axis] or point[axis] > box[axes + axis] then
      return false
    end
  end
  return true
end

local function move(tags, slot, point, row)
  local leaf = get_home(home_field(slot, tags))
  if not covers(leaf, point) then
    remove(tags, slot)
    insert(tags, slot, point, row)
  elseif replace_row(leaf, slot, row) then
    refresh(leaf)
  end
end

local function place(operation, server, price)
  local point = space.embed(server.location)
  local row = leaf_row(server.slot, point, price, server.seen)
  operation('', server.slot, point, row)
  if server.tags ~= '' then
    operation(server.tags, server.slot, point, row)
  end
end

function index.insert(server, price)
  place(insert, server, price)
end

function index.move(server, price)
  place(move, server, price)
end

function index.remove(server)
  remove('', server.slot)
  if server.tags ~= '' then
    remove(server.tags, server.slot)
  end
end

-- The price in force for a free server.
function index.price(server)
  local leaf = get(get_home(server.slot))
  return (struct.unpack('<d', leaf, nodes.find(leaf, server.slot) + 8 + 8 * session.ledger.column))
end

return index
