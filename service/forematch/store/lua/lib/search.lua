-- Best-first branch and bound for the free server with the least distance + price, ties to the least slot.
-- A node's bound is the distance to its box plus its least price. Its least slot settles ties, so thousands
-- of servers at one point cost one descent.
local heap = require('heap')
local nodes = require('nodes')
local session = require('session')
local space = require('space')

local read, byte, sqrt, arc, push = struct.unpack, string.byte, math.sqrt, space.arc, heap.push
local FLAT = space.FLAT

-- The squared distance from a point to a row's box, on the axes after the third.
local function further_axes(node, low, high, point, format)
  local lows = { read(format, node, low + 24) }
  local highs = low == high and lows or { read(format, node, high + 24) }
  local sum = 0
  for axis = 1, #point - 3 do
    local x = point[axis + 3]
    local gap = lows[axis] - x
    if gap < 0 then
      gap = x - highs[axis]
    end
    if gap > 0 then
      sum = sum + gap * gap
    end
  end
  return sum
end

-- Searches the trees under `roots` for servers within `reach` of `point` and seen at `oldest` or later.
-- `accepts(slot)`, if given, may veto a server (false) or abandon the search (nil).
-- Returns the winner's slot, false if there is none, or nil if abandoned.
return function(roots, point, reach, oldest, accepts)
  local ledger, axes = session.ledger, #point
  local geographic, use_b, wide = ledger.form == 0, ledger.column == 1, axes > 3
  local px, py, pz = point[1], point[2], point[3]
  local leaf_size, branch_size = 8 * (4 + axes), 8 * (5 + 2 * axes)
  local further = wide and '<' .. string.rep('d', axes - 3)
  local branch_format = wide and '<c8ddddddd' .. string.rep('x', 8 * (axes - 3)) .. 'ddd' or '<c8dddddddddd'
  local best, best_slot, bytes = math.huge, math.huge, 0

  heap.clear()
  for i = 1, #roots do
    push(-math.huge, i, roots[i])
  end
  local name = heap.pop_before(best, best_slot)
  while name do
    local node = nodes.get(name) or 'L'
    bytes = bytes + #node
    if byte(node) == nodes.LEAF then
      for at = 2, #node, leaf_size do
        local slot, price, price_b, seen, x, y, z = read('<ddddddd', node, at)
        x, y, z = x - px, y - py, z - pz
        local distance = x * x + y * y + z * z
        if wide then distance = distance + further_axes(node, at + 32, at + 32, point, further) end
        if use_b then price = price_b end
        distance = sqrt(distance)
        if distance + price <= best and seen >= oldest then
          if geographic and distance > FLAT then distance = arc(distance) end
          local score = distance + price
          if (score < best or (score == best and slot < best_slot)) and distance <= reach then
            local accepted = not accepts or accepts(struct.pack('<d', slot))
            if accepted then
              best, best_slot = score, slot
            elseif accepted == nil then
              return nil
            end
          end
        end
      end
    else
      for at = 2, #node, branch_size do
        local child, price, price_b, seen, slot, x, y, z, x2, y2, z2 = read(branch_format, node, at)
        x = px < x and x - px or px > x2 and px - x2 or 0
        y = py < y and y - py or py > y2 and py - y2 or 0
        z = pz < z and z - pz or pz > z2 and pz - z2 or 0
        local distance = x * x + y * y + z * z
        if wide then distance = distance + further_axes(node, at + 40, at + 40 + 8 * axes, point, further) end
        if use_b then price = price_b end
        distance = sqrt(distance)
        if distance + price <= best and distance <= reach and seen >= oldest then
          if geographic and distance > FLAT then distance = arc(distance) end
          push(distance + price, slot, child)
        end
      end
    end
    name = heap.pop_before(best, best_slot)
  end
  session.work = session.work + bytes / 56
  return best_slot < math.huge and struct.pack('<d', best_slot)
end
