-- Works out the branch rows of the index, as tables of their doubles. nodes.lua numbers the fields.
local nodes = require('nodes')
local space = require('space')

local bounds = {}

local STEEPEST = 2 -- Any slope gives a true floor; a limit keeps wild prices from overflowing.
local huge = math.huge

local function least(values, count, width, field)
  local found = huge
  for i = field, count, width do
    local value = values[i]
    if value < found then found = value end
  end
  return found
end

local function greatest(values, count, width, field)
  local found = -huge
  for i = field, count, width do
    local value = values[i]
    if value > found then found = value end
  end
  return found
end

-- The plane of least squares through a leaf's prices, lowered until it is under them all.
local function floor_of_leaf(values, count, width, field)
  local x0, y0, p0, n = values[3], values[4], values[field], count / width
  local sx, sy, sp, xx, xy, yy, xp, yp = 0, 0, 0, 0, 0, 0, 0, 0
  for row = width, count - 1, width do
    local x, y, p = values[row + 3] - x0, values[row + 4] - y0, values[row + field] - p0
    sx, sy, sp = sx + x, sy + y, sp + p
    xx, xy, yy, xp, yp = xx + x * x, xy + x * y, yy + y * y, xp + x * p, yp + y * p
  end
  xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
  xp, yp = xp - sx * sp / n, yp - sy * sp / n
  local ridge = (xx + yy) / 1000
  xx, yy = xx + ridge, yy + ridge
  local determinant = xx * yy - xy * xy
  local gx, gy = (xp * yy - yp * xy) / determinant, (yp * xx - xp * xy) / determinant
  local usable = gx * gx + gy * gy <= STEEPEST * STEEPEST -- False for NaN too.
  gx, gy = usable and gx or 0, usable and gy or 0
  local m = huge
  for row = 0, count - 1, width do
    local own = values[row + field] - gx * values[row + 3] - gy * values[row + 4]
    if own < m then m = own end
  end
  return gx, gy, m
end

-- The children's mean slope, lowered until it is under each child's floor throughout that child's box.
local function floor_of_branch(values, count, width, field)
  local gx, gy, m = 0, 0, huge
  for row = 0, count - 1, width do
    gx, gy = gx + values[row + field], gy + values[row + field + 1]
  end
  gx, gy = gx * width / count, gy * width / count
  for row = 0, count - 1, width do
    local dx, dy = values[row + field] - gx, values[row + field + 1] - gy
    local own = values[row + field + 2] + dx * values[row + (dx > 0 and 3 or 5)]
      + dy * values[row + (dy > 0 and 4 or 6)]
    if own < m then m = own end
  end
  return gx, gy, m
end

-- Fits `row` to the node: its box, and the prices of one column (0 or 1), or of both if none is given.
function bounds.fit(row, node, only)
  local values, count, width = nodes.decode(node)
  local is_leaf = nodes.is_leaf(node)
  for axis = 1, space.axes() do
    local low, high = nodes.span(node, axis)
    local own_low, own_high = nodes.span('B', axis)
    row[own_low], row[own_high] = least(values, count, width, low), greatest(values, count, width, high)
  end
  row[8] = greatest(values, count, width, is_leaf and 6 or 8)
  row[9] = least(values, count, width, is_leaf and 1 or 9)
  for column = only or 0, only or 1 do
    local price, floor = 2 + 5 * column, 10 + 3 * column
    if is_leaf then
      row[price] = least(values, count, width, 2 + 3 * column)
      row[floor], row[floor + 1], row[floor + 2] = floor_of_leaf(values, count, width, 2 + 3 * column)
    else
      row[price] = least(values, count, width, price)
      row[floor], row[floor + 1], row[floor + 2] = floor_of_branch(values, count, width, floor)
    end
  end
end

function bounds.covers(row, point)
  for axis = 1, #point do
    local low, high = nodes.span('B', axis)
    if point[axis] < row[low] or point[axis] > row[high] then
      return false
    end
  end
  return true
end

-- Loosens `row` to hold for one more server. Returns whether it had to.
function bounds.admit(row, slot, point, price, seen)
  local changed, x, y, further = false, point[1], point[2], #point - 2
  for axis = 1, #point do
    local low, high, value = 2 + axis, 4 + axis, point[axis]
    if axis > 2 then low, high = 13 + axis, 13 + further + axis end
    if value < row[low] then row[low], changed = value, true end
    if value > row[high] then row[high], changed = value, true end
  end
  if seen > row[8] then row[8], changed = seen, true end
  if slot < row[9] then row[9], changed = slot, true end
  for column = 0, 1 do
    local lowest, floor = 2 + 5 * column, 10 + 3 * column
    local m = price - row[floor] * x - row[floor + 1] * y
    if price < row[lowest] then row[lowest], changed = price, true end
    if m < row[floor + 2] then row[floor + 2], changed = m, true end
  end
  return changed
end

return bounds
