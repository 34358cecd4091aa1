-- Uniform choice among the set bits of a range of the walk's bitmap. Redis does the counting.
local session = require('session')
local writes = require('writes')

local bits = {}

local WORK_A_COUNT = 5
local HEX_DIGITS_A_DRAW = 8

local drawing_for = 0 -- A sequence number.
local draws = 0

-- Each draw is a hash of the seed, the request's sequence number and the draw's own number.
local function random_below(limit)
  if limit == 1 then
    return 0
  end
  if drawing_for ~= session.ledger.sequence then
    drawing_for = session.ledger.sequence
    draws = 0
  end
  draws = draws + 1
  local digest = redis.sha1hex(session.seed .. struct.pack('<dd', drawing_for, draws))
  local fraction = tonumber(string.sub(digest, 1, HEX_DIGITS_A_DRAW), 16) / 16 ^ HEX_DIGITS_A_DRAW
  return math.floor(fraction * limit)
end

function bits.count(first, length)
  session.work = session.work + WORK_A_COUNT
  return redis.call('BITCOUNT', KEY.BITS, first, first + length - 1, 'BIT')
end

local function write_now(value, first, last, step)
  if first == last then
    redis.call('SETBIT', KEY.BITS, first, value)
    return
  end
  local arguments = {}
  for position = first, last, step do
    local count = #arguments
    arguments[count + 1] = 'SET'
    arguments[count + 2] = 'u1'
    arguments[count + 3] = position
    arguments[count + 4] = value
  end
  redis.call('BITFIELD', KEY.BITS, unpack(arguments))
end

-- Gives `value`, '0' or '1', to any bits from `first` to `last` that are `step` apart. Each must change.
-- Later counts have to see this, so it cannot be held back, and is undone if the call fails.
function bits.write(value, first, last, step)
  if first <= last then
    write_now(value, first, last, step)
    writes.on_failure(write_now, value == '0' and '1' or '0', first, last, step)
  end
end

function bits.clear(position)
  bits.write('0', position, position, 1)
end

-- Returns the position of a set bit and how many there were to choose from, or nil if there is none.
-- With `shift`, a bit also counts as set if the one that much further on is. The two are never both set.
function bits.pick(first, length, shift)
  local own = bits.count(first, length)
  local shifted = shift and bits.count(first + shift, length) or 0
  local choices = own + shifted
  if choices == 0 then
    return nil
  end

  -- The range is halved until all its bits count as set, or the wanted one is the first that BITPOS finds.
  local rank = random_below(choices)
  while own + shifted < length do
    if rank == 0 and (own == 0 or shifted == 0) then
      local offset = own > 0 and 0 or shift
      local found = redis.call('BITPOS', KEY.BITS, '1', first + offset, first + offset + length - 1, 'BIT')
      return found - offset, choices
    end
    local half = math.floor(length / 2)
    local own_in_half = own > 0 and bits.count(first, half) or 0
    local shifted_in_half = shifted > 0 and bits.count(first + shift, half) or 0
    if rank < own_in_half + shifted_in_half then
      length = half
      own = own_in_half
      shifted = shifted_in_half
    else
      first = first + half
      length = length - half
      rank = rank - own_in_half - shifted_in_half
      own = own - own_in_half
      shifted = shifted - shifted_in_half
    end
  end
  return first + rank, choices
end

return bits
