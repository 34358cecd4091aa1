#!lua
-- Writes a chunk of the next plan's prices into the column that searches are not using.
-- A server that has left its leaf since the planner read it keeps the price that it came with.
--
-- ARGV: holder, then for each leaf: its name, its content as it was read, the same with the new prices,
--       and their least value and floor.
local refusal = require('lease').refuse(ARGV[1])
if refusal then
  return refusal
end
local nodes = require('nodes')
local rtree = require('rtree')
local session = require('session')

local sub = string.sub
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

local loose = {}
for i = 2, #ARGV, 4 do
  local name, was, repriced, bounds = ARGV[i], ARGV[i + 1], ARGV[i + 2], ARGV[i + 3]
  local leaf = nodes.get(name)
  if leaf == was and not nodes.is_root(name) then
    nodes.set(name, repriced)
    loose[rtree.set_price_bounds(name, column, bounds)] = true
  elseif leaf and nodes.is_leaf(leaf) then
    nodes.set(name, merge(leaf, repriced))
    if not nodes.is_root(name) then
      loose[rtree.tighten(name, column)] = true
    end
  end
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
return {}
