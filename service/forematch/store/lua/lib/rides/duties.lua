-- A session's two *duties*, which a worker has to do for the script: a round, and working out moves.
--
-- A worker claims a duty that is due, does it, and then finishes it. A claim that lapses is due again, so
-- a worker that dies loses nothing. Two workers that do one duty waste only work, as the script checks each
-- of their operations.
local session = require('session')
local state = require('rides/state')

local duties = {}

local MINUTE_MS = 60000
local ROUND_CLAIM_MS = 3000
local MOVES_CLAIM_MS = 60000
local MOVES_PAUSE_AFTER_MS = 900000

local round = state.duties[DUTY.ROUND]
local moves = state.duties[DUTY.MOVES]

local function first_multiple_from(time, step)
  return math.ceil(time / step) * step
end

-- Has a round come at the first of its times from `earliest` on, or else at the first after now.
function duties.want_round(earliest)
  local due_at = first_multiple_from(earliest or state.now() + 1, state.rules.round)
  round.due_at = math.min(round.due_at, due_at)
end

local function want_moves()
  if state.rules.has_moves then
    moves.due_at = math.min(moves.due_at, first_multiple_from(state.now() + 1, MINUTE_MS))
  end
end

-- A server has reported, or a ride has changed.
function duties.note_activity()
  state.active_at = state.now()
  want_moves()
end

local function has_rides_for_a_round()
  return state.counts[STATUS.WAITING] > 0 or state.counts[LIST.TO_REVIEW] > 0
end

function duties.want_round_if_needed()
  if has_rides_for_a_round() then
    duties.want_round()
  end
end

function duties.follow_new_rules()
  duties.note_activity()
  round.due_at = math.huge -- It was a multiple of the old time between rounds.
  duties.want_round_if_needed()
end

local function has_signs_of_demand()
  return state.booked > 0
    or redis.call('EXISTS', KEY.DEMAND) == 1
    or redis.call('HSTRLEN', KEY.PLAN, 'samples 0') > 0
end

local function is_needed(code)
  if code == DUTY.ROUND then
    return has_rides_for_a_round()
  end
  local is_active = state.now() - state.active_at <= MOVES_PAUSE_AFTER_MS
  return state.rules.has_moves and is_active and session.ledger.servers > 0 and has_signs_of_demand()
end

-- On a manual clock a claim lapses at once, so the clock cannot pass a duty that is unfinished.
local function due_at(duty, claim_ms)
  if duty.claimed_at == math.huge then
    return duty.due_at
  end
  return duty.claimed_at + (session.config.manual and 0 or claim_ms)
end

-- Returns the time of the earliest duty, and its DUTY. Of two at one time, the round goes first.
function duties.first()
  local round_at = due_at(round, ROUND_CLAIM_MS)
  local moves_at = due_at(moves, MOVES_CLAIM_MS)
  if math.max(round_at, state.now()) <= math.max(moves_at, state.now()) then
    return round_at, DUTY.ROUND
  end
  return moves_at, DUTY.MOVES
end

-- When the clock passes several minutes at once, moves are worked out only at the last.
function duties.skip_moves_until(time)
  moves.due_at = math.max(moves.due_at, math.floor(time / MINUTE_MS) * MINUTE_MS)
end

-- Returns whether there is anything to do. If not, the duty rests until it is wanted again.
function duties.claim(code)
  local duty = state.duties[code]
  local has_work = is_needed(code)
  duty.due_at = math.huge
  duty.claimed_at = has_work and state.now() or math.huge
  return has_work
end

-- `useful_at` is the earliest time at which another round could come to anything.
function duties.finish(code, claimed_at, useful_at)
  local duty = state.duties[code]
  if duty.claimed_at ~= claimed_at then -- It has lapsed, and another worker has it.
    return
  end
  duty.claimed_at = math.huge
  if code == DUTY.MOVES then
    want_moves()
  elseif has_rides_for_a_round() then
    duties.want_round(math.max(useful_at, state.now() + 1))
  end
end

return duties
