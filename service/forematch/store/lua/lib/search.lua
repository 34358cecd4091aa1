-- Branch and bound for the free server with the least distance + price, ties to the least slot.
--
-- A dive to the nearest leaf gives a score to beat. Each row is then tested on x, y and its least price,
-- which rules most out after reading a few numbers. Where prices slope, that is loose by their whole fall
-- across the box, so the rest are tested against their floors too. Least slots settle ties, so thousands of
-- servers at one point cost one dive. Offsets are those of nodes.lua's fields, in bytes.
local nodes = require('nodes')
local session = require('session')
local space = require('space')

local read, byte, sub = struct.unpack, string.byte, string.sub
local sqrt, abs, huge = math.sqrt, math.abs, math.huge
local get, from_square = nodes.get, space.from_square
local LEAF, ROUNDING = byte('L'), 1e-12
local NEAR_ORIGIN = 6e6 -- The z of a point on the Earth some 20 degrees from the origin.

local use_b, floor_at, further, further_format, leaf_size, branch_size -- Fixed for a call.
local point, px, py, magnitude, reach, oldest, accepts -- The search in progress.
local flat -- Whether x and y are enough to bound distances well.
local best, best_slot, limit, abandoned, work -- `limit` is `best` and a margin for rounding.
local lows, offsets = {}, {} -- A stack of the rows that have yet to be opened.

-- Adds to `square` the squared distance to a row's box on the axes after the second.
local function add_further(square, node, low_at, high_at)
  if further == 1 then
    local z, low = point[3], read('<d', node, low_at)
    local gap = z < low and low - z or z - (low_at == high_at and low or read('<d', node, high_at))
    return gap > 0 and square + gap * gap or square
  elseif further == 0 then
    return square
  end
  local low = { read(further_format, node, low_at) }
  local high = low_at == high_at and low or { read(further_format, node, high_at) }
  for axis = 1, further do
    local z = point[axis + 2]
    local gap = z < low[axis] and low[axis] - z or z - high[axis]
    if gap > 0 then square = square + gap * gap end
  end
  work = work + 64 * further
  return square
end

local function consider(node, at, square, price)
  local distance = from_square(add_further(square, node, at + 48, at + 48))
  local score = distance + price
  if score > best or distance > reach or (oldest > 0 and read('<d', node, at + 40) < oldest) then
    return
  end
  local slot = read('<d', node, at)
  if score < best or slot < best_slot then
    local accepted = not accepts or accepts(sub(node, at, at + 7))
    if accepted then
      best, best_slot, limit = score, slot, score + ROUNDING * abs(score)
    elseif accepted == nil then
      best, limit, abandoned = -huge, -huge, true
    end
  end
end

local function scan_leaf(node)
  local x0, y0, b, most, numbers = px, py, use_b, limit, read
  for at = 10, #node, leaf_size do
    local price, x, y, price_b = numbers('<dddd', node, at)
    if b then price = price_b end
    local room = most - price
    if room >= 0 then
      x, y = x - x0, y - y0
      local square = x * x + y * y
      if square <= room * room then
        consider(node, at - 8, square, price)
        most = limit
      end
    end
  end
end

local function least_slot(node, at)
  return (read('<d', node, at + 64))
end

local function nearest_row(node)
  local x0, y0, numbers, nearest, least = px, py, read, 2, huge
  for at = 2, #node, branch_size do
    local x, y, x2, y2 = numbers('<dddd', node, at + 16)
    x = x0 < x and x - x0 or x0 > x2 and x0 - x2 or 0
    y = y0 < y and y - y0 or y0 > y2 and y0 - y2 or 0
    local square = x * x + y * y
    if square <= least then
      if not flat then square = add_further(square, node, at + 120, at + 120 + 8 * further) end
      if square < least or (square == least and least_slot(node, at) < least_slot(node, nearest)) then
        nearest, least = at, square
      end
    end
  end
  return nearest
end

-- For any unit vector u, a server s is at least u . (s - request) away. This takes the u to the box's centre.
local function floor_bound(node, at, x, y, x2, y2)
  local gx, gy, m = read('<ddd', node, at + floor_at)
  local x0, y0 = px, py
  x, y, x2, y2 = x - x0, y - y0, x2 - x0, y2 - y0
  local ux, uy = x + x2, y + y2
  local length = sqrt(ux * ux + uy * uy)
  local wx, wy = ux / length + gx, uy / length + gy
  return m + gx * x0 + gy * y0 + wx * (wx > 0 and x or x2) + wy * (wy > 0 and y or y2)
    - ROUNDING * ((m < 0 and -m or m) + magnitude + length)
end

-- Pushes the rows that could hold a better server, but for the one at `done`. Returns the stack's new top.
local function push_promising(node, done, top)
  local x0, y0, b, most, numbers = px, py, use_b, limit, read
  for at = 2, #node, branch_size do
    if at ~= done then
      local price, x, y, x2, y2, price_b = numbers('<dddddd', node, at + 8)
      if b then price = price_b end
      local room = most - price
      if room >= 0 then
        local dx = x0 < x and x - x0 or x0 > x2 and x0 - x2 or 0
        local dy = y0 < y and y - y0 or y0 > y2 and y0 - y2 or 0
        local square = dx * dx + dy * dy
        if square <= room * room then
          local floor = square > 0 and floor_bound(node, at, x, y, x2, y2) or price
          if floor <= most or floor ~= floor then
            -- A box that is one point needs its exact distance, to tie with the servers in it.
            local distance = flat and x < x2 and sqrt(square)
              or from_square(add_further(square, node, at + 120, at + 120 + 8 * further))
            if distance <= reach and (oldest <= 0 or read('<d', node, at + 56) >= oldest) then
              top = top + 1
              lows[top], offsets[top] = floor > distance + price and floor or distance + price, at
            end
          end
        end
      end
    end
  end
  return top
end

local function visit(name, base, diving)
  local node = get(name)
  if not node then
    return
  end
  work = work + #node
  if byte(node) == LEAF then
    return scan_leaf(node)
  end
  local done = diving and nearest_row(node)
  if done then
    visit(sub(node, done, done + 7), base, true)
  end
  local top = push_promising(node, done, base)
  while top > base do
    local first, low = top, lows[top]
    for i = base + 1, top - 1 do
      local other = lows[i]
      if other < low
        or (other == low and least_slot(node, offsets[i]) < least_slot(node, offsets[first])) then
        first, low = i, other
      end
    end
    local at = offsets[first]
    if low > best or (low == best and least_slot(node, at) > best_slot) then
      return
    end
    lows[first], offsets[first], top = lows[top], offsets[top], top - 1
    visit(sub(node, at, at + 7), top, false)
  end
end

-- Searches the trees under `roots` for servers within `within` of `place` and seen at `since` or later.
-- `filter(slot)`, if given, may veto a server (false) or abandon the search (nil).
-- Returns the winner's slot, false if there is none, or nil if abandoned.
return function(roots, place, within, since, filter)
  if not further then
    use_b, further = session.ledger.column == 1, #place - 2
    floor_at, further_format = use_b and 96 or 72, nodes.doubles(further)
    leaf_size, branch_size = 8 * nodes.width('L'), 8 * nodes.width('B')
  end
  point, px, py, reach, oldest, accepts = place, place[1], place[2], within, since, filter
  magnitude = abs(px) + abs(py)
  flat = further == 0 or (session.ledger.form == 0 and place[3] > NEAR_ORIGIN)
  best, best_slot, limit, abandoned, work = huge, huge, huge, false, 0
  for i = 1, #roots do
    visit(roots[i], 0, i == 1)
  end
  session.work = session.work + work / 64
  if not abandoned then
    return best_slot < huge and struct.pack('<d', best_slot)
  end
end
