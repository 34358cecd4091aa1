-- Uniform choice among the set bits of a range of the walk's bitmap. Redis does the counting.
-- Each draw is a hash of the seed, the request's sequence number and the draw's own number.
local keys = require('keys')
local session = require('session')

local bits = {}

local BITS_A_COMMAND = 64
local call, key = redis.call, keys.bits
local sequence, draws = 0, 0
local arguments, gathered = {}, 0

local function random_below(n)
  if n == 1 then
    return 0
  end
  if sequence ~= session.ledger.sequence then
    sequence, draws = session.ledger.sequence, 0
  end
  draws = draws + 1
  local digest = redis.sha1hex(session.seed .. struct.pack('<dd', sequence, draws))
  return math.floor(tonumber(string.sub(digest, 1, 8), 16) / 2 ^ 32 * n)
end

function bits.count(first, length)
  session.work = session.work + 5
  return call('BITCOUNT', key, first, first + length - 1, 'BIT')
end

function bits.clear(position)
  call('SETBIT', key, position, '0')
end

-- Carries out what `clear_soon` has gathered.
function bits.settle()
  if gathered > 0 then
    call('BITFIELD', key, unpack(arguments, 1, gathered))
    gathered = 0
  end
end

-- Clearing many bits in one command costs less than one by one.
function bits.clear_soon(position)
  local list, n = arguments, gathered
  if not list[n + 1] then
    list[n + 1], list[n + 2], list[n + 3], list[n + 4] = 'SET', 'u1', 0, '0'
  end
  list[n + 3], gathered = position, n + 4
  if gathered == 4 * BITS_A_COMMAND then
    bits.settle()
  end
end

-- Returns the position of a set bit and how many there were to choose from, or nil if there is none.
function bits.pick(first, length)
  local choices = bits.count(first, length)
  if choices == 0 then
    return nil
  end
  local rank, count = random_below(choices), choices
  while rank > 0 and count < length do
    local half = math.floor(length / 2)
    local left = bits.count(first, half)
    if rank < left then
      length, count = half, left
    else
      first, length, rank, count = first + half, length - half, rank - left, count - left
    end
  end
  if count == length then
    return first + rank, choices
  end
  return call('BITPOS', key, '1', first, first + length - 1, 'BIT'), choices
end

return bits
