-- A proposal whose servers were chosen by their road times, as proposals.py packs it. It is a choice as in
-- choices.lua, with `road_seconds(server)` and with the conditions under which it was made:
--
--   token     The session's.
--   cursor    The view's, or ''. Nothing but assignments may have happened since.
--   after     The id of a request that must have its server first, or ''.
--   reserved  The slots that it left out, as they were meant for earlier requests.
local assignments = require('assignments')
local choices = require('choices')
local eligible = require('eligible')
local session = require('session')
local space = require('space')
local view = require('view')

local timed_proposals = {}

local HEAD = '<BHc0Hc0Hc0Hc0Hc0' -- The code, the conditions and the slots. A timing for each slot follows.
local TIMING = '<c16d' -- The place from which a server was timed, and its seconds.
local TIMING_BYTES = 24
local MOVED_METRES = 50 -- Farther than this from where it was timed, a server has no road time.
local WORK_A_TIMING = 5

-- A server's seconds by road. They are negative if it has to go by speed, and nil if they are not known.
local function seconds_of(server, slots, timings)
  for index = 0, #slots / BYTES.SLOT - 1 do
    if string.sub(slots, index * BYTES.SLOT + 1, (index + 1) * BYTES.SLOT) == server.slot then
      local place, seconds = struct.unpack(TIMING, timings, index * TIMING_BYTES + 1)
      session.work = session.work + WORK_A_TIMING
      local moved = space.distance(space.embed(place), eligible.start(server))
      return moved <= MOVED_METRES and seconds or nil
    end
  end
  return nil
end

-- The proposal that begins at `at`.
function timed_proposals.unpack(operation, at)
  local code, token, cursor, after, reserved, slots, timings_at = struct.unpack(HEAD, operation, at)
  local timings = string.sub(operation, timings_at)
  return {
    code = code,
    slots = slots,
    farthest = math.huge,
    refusal = '',
    token = token,
    cursor = cursor,
    after = after,
    reserved = reserved,
    road_seconds = function(server)
      return seconds_of(server, slots, timings)
    end,
  }
end

local function is_current(cursor)
  local has_the_plan, is_behind = view.compare(cursor)
  return view.usable and has_the_plan and not is_behind
end

-- Whether the conditions under which a proposal was made still hold.
function timed_proposals.holds(proposal)
  if proposal.token ~= session.token then
    return false
  elseif proposal.cursor ~= '' and not is_current(proposal.cursor) then
    return false
  elseif proposal.after ~= '' and not assignments.find(proposal.after) then
    return false
  end
  -- An earlier request may have taken no server, as a repeat does, or another, as under the guard. The one
  -- that was reserved for it might then be the best for this request.
  if choices.any_available(proposal.reserved) then
    return false
  end
  -- A joint batch's proposals have neither a cursor nor `after`, and it has already waited for its plan.
  local is_in_order = proposal.cursor ~= '' or proposal.after ~= ''
  return not (is_in_order and session.config.blocking and session.plan_is_due())
end

return timed_proposals
