#!lua
-- Writes a chunk of the next plan's prices into the column that searches are not using.
-- A server that has left its leaf since the planner read it keeps the price that it came with.
--
-- ARGV: holder, then for each leaf its name and its (slot, price) pairs.
local refusal = require('lease').refuse(ARGV[1])
if refusal then
  return refusal
end
local index = require('index')
local nodes = require('nodes')
local session = require('session')

local sub = string.sub
local offset = session.ledger.column == 0 and 16 or 8

local function reprice(leaf, packed)
  local prices, parts, copied = {}, {}, 0
  for at = 1, #packed, 16 do
    prices[sub(packed, at, at + 7)] = at + 8
  end
  for at = 2, #leaf, 8 * nodes.width(leaf) do
    local price = prices[sub(leaf, at, at + 7)]
    if price then
      parts[#parts + 1] = sub(leaf, copied + 1, at + offset - 1)
      parts[#parts + 1] = sub(packed, price, price + 7)
      copied = at + offset + 7
    end
  end
  return table.concat(parts) .. sub(leaf, copied + 1)
end

local changed = {}
for i = 2, #ARGV, 2 do
  local leaf = nodes.get(ARGV[i])
  if leaf and string.byte(leaf) == nodes.LEAF then
    nodes.set(ARGV[i], reprice(leaf, ARGV[i + 1]))
    changed[ARGV[i]] = true
  end
end

-- A generation at a time, so that siblings cost their parent one summary.
while next(changed) do
  local parents = {}
  for name in pairs(changed) do
    local parent = index.report(name)
    if parent then
      parents[parent] = true
    end
  end
  changed = parents
end
require('writes').flush()
return {}
