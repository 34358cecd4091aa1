#!lua
-- Writes a chunk of the next plan's prices into the column that searches are not using.
-- A server that has left its leaf since the planner read it keeps the price that it came with.
--
-- ARGV: holder, then the leaves in one argument, which a busy Redis takes in sooner than many. Each has its
--       name, its content as it was read, the same with the new prices, and their least value and floor.
-- Returns: { how many of the leaves it came to }.
local refusal = require('lease').refuse(ARGV[1])
if refusal then
  return refusal
end
local is_late = require('stopwatch')
local nodes = require('nodes')
local rtree = require('rtree')
local session = require('session')

local LEAVES_A_LOOK = 16 -- At the stopwatch.
local read, sub = struct.unpack, string.sub
local column = 1 - session.ledger.column
local offset = 8 + 24 * column

-- Copies prices by slot into a leaf that has changed meanwhile.
local function merge(leaf, repriced)
  local size, prices, rows = 8 * nodes.width(leaf), {}, { 'L' }
  for at = 2, #repriced, size do
    prices[sub(repriced, at, at + 7)] = sub(repriced, at + offset, at + offset + 7)
  end
  for at = 2, #leaf, size do
    local price = prices[sub(leaf, at, at + 7)] or sub(leaf, at + offset, at + offset + 7)
    rows[#rows + 1] = sub(leaf, at, at + offset - 1) .. price .. sub(leaf, at + offset + 8, at + size - 1)
  end
  return table.concat(rows)
end

-- Cuts the rows that have gone from a leaf out of both its copies. Returns the repriced one, unless rows
-- have also come or changed.
local function follow_removals(leaf, was, repriced)
  local size, at = 8 * nodes.width(was), 2
  while #was > #leaf do
    if at < #leaf and read('<d', leaf, at) == read('<d', was, at) then
      at = at + size
    else
      was = sub(was, 1, at - 1) .. sub(was, at + size)
      repriced = sub(repriced, 1, at - 1) .. sub(repriced, at + size)
    end
  end
  return was == leaf and repriced
end

-- Stores least prices and floors in a branch's rows. `by_child` has them, packed, for some of its children.
local function set_price_bounds(name, by_child)
  local node = nodes.get(name)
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
  nodes.set(name, table.concat(parts) .. sub(node, done + 1))
end

local loose, bounds_under = {}, {}
local chunk, next_leaf, staged = ARGV[2], 1, 0
while next_leaf <= #chunk do
  local name, was, repriced, bounds, after = read('<Hc0Hc0Hc0Hc0', chunk, next_leaf)
  next_leaf, staged = after, staged + 1
  local leaf = nodes.get(name)
  if leaf and nodes.is_leaf(leaf) then
    local thinned = follow_removals(leaf, was, repriced)
    nodes.set(name, thinned or merge(leaf, repriced))
    local parent = not nodes.is_root(name) and rtree.home(name)
    if parent and thinned then
      loose[parent], bounds_under[parent] = true, bounds_under[parent] or {}
      bounds_under[parent][name] = bounds
    elseif parent then
      loose[rtree.tighten(name, column)] = true
    end
  end
  if staged % LEAVES_A_LOOK == 0 and is_late() then
    break
  end
end
for parent, by_child in pairs(bounds_under) do
  set_price_bounds(parent, by_child)
end

-- A generation at a time, so that siblings cost their parent one fitting.
while next(loose) do
  local parents = {}
  for name in pairs(loose) do
    if not nodes.is_root(name) then
      parents[rtree.tighten(name, column)] = true
    end
  end
  loose = parents
end
require('writes').flush()
return { staged }
