-- The nodes that a search has yet to open: a binary heap by lower bound, then by least slot.
local heap = {}

local bounds, slots, names, size = {}, {}, {}, 0

function heap.clear()
  size = 0
end

function heap.push(bound, slot, name)
  size = size + 1
  local at = size
  while at > 1 do
    local parent = (at - at % 2) / 2
    local above = bounds[parent]
    if above < bound or (above == bound and slots[parent] < slot) then
      break
    end
    bounds[at], slots[at], names[at] = above, slots[parent], names[parent]
    at = parent
  end
  bounds[at], slots[at], names[at] = bound, slot, name
end

-- Removes and returns the first node, provided that it could hold something better than (score, slot).
function heap.pop_before(score, slot)
  if size == 0 or bounds[1] > score or (bounds[1] == score and slots[1] > slot) then
    return nil
  end
  local first = names[1]
  local last_bound, last_slot, last_name = bounds[size], slots[size], names[size]
  size = size - 1
  local at, child = 1, 2
  while child <= size do
    local below = bounds[child]
    if child < size then
      local other = bounds[child + 1]
      if other < below or (other == below and slots[child + 1] < slots[child]) then
        child, below = child + 1, other
      end
    end
    if last_bound < below or (last_bound == below and last_slot < slots[child]) then
      break
    end
    bounds[at], slots[at], names[at] = below, slots[child], names[child]
    at, child = child, 2 * child
  end
  bounds[at], slots[at], names[at] = last_bound, last_slot, last_name
  return first
end

return heap
