-- A session's rules for rides, and its counts and duties. rides/state.py lays them out and explains them.
-- In this folder, times are whole Unix milliseconds, and a time that is not set is infinite.
local session = require('session')
local writes = require('writes')

local state = {}

local RULES = '<dddd'
local LISTS = 9 -- One for each STATUS, and LIST.TO_REVIEW.
local LEDGER = '<dddddddddddddddd'

local function unpack_rules(packed)
  local round, offer, max_wait, effort = struct.unpack(RULES, packed)
  return { round = round, offer = offer, max_wait = max_wait, effort = effort, has_moves = effort > 0 }
end

local stored = writes.get(KEY.STATE, 'ride_ledger') or RIDE.FIRST_LEDGER
local values = { struct.unpack(LEDGER, stored) }

state.rules = unpack_rules(session.ride_rules or RIDE.RULES_UNLESS_GIVEN)
state.counts = { unpack(values, 1, LISTS) }
state.booked = values[LISTS + 1]
state.ended = values[LISTS + 2]
state.active_at = values[LISTS + 3]
state.duties = {
  [DUTY.ROUND] = { due_at = values[LISTS + 4], claimed_at = values[LISTS + 5] },
  [DUTY.MOVES] = { due_at = values[LISTS + 6], claimed_at = values[LISTS + 7] },
}
session.has_ride_news = true

local function pack_ledger()
  local round = state.duties[DUTY.ROUND]
  local moves = state.duties[DUTY.MOVES]
  local counts = struct.pack(string.sub(LEDGER, 1, 1 + LISTS), unpack(state.counts))
  return counts .. struct.pack('<ddddddd',
    state.booked,
    state.ended,
    state.active_at,
    round.due_at,
    round.claimed_at,
    moves.due_at,
    moves.claimed_at)
end

writes.at_flush(function()
  local packed = pack_ledger()
  if packed ~= stored then
    writes.set(KEY.STATE, 'ride_ledger', packed)
  end
end)

function state.set_rules(packed)
  session.ride_rules = packed
  state.rules = unpack_rules(packed)
  writes.set(KEY.STATE, 'ride_rules', packed)
end

-- A time on the session's own clock, such as a server's record has, as rides count it.
function state.time_of(clock)
  return math.floor(session.ledger.ready_at + clock + 0.5)
end

function state.now()
  return state.time_of(session.clock())
end

function state.open_rides()
  local total = 0
  for status = STATUS.SCHEDULED, STATUS.ABOARD do
    total = total + state.counts[status]
  end
  return total
end

return state
