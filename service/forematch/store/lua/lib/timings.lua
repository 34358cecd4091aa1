-- The road times that come with an offer, packed as in operations.py.
local eligible = require('eligible')
local history = require('history')
local servers = require('servers')
local session = require('session')
local space = require('space')

local timings = {}

local ENTRY_BYTES = 24
local MOVED_METRES = 50 -- Farther than this from where it was timed, a server has no road time.
local config, ledger = session.config, session.ledger

local function is_current(cursor)
  local position, plan, planned_at, clock = struct.unpack('<dddd', cursor)
  return position >= ledger.changed_at and plan == ledger.plan and planned_at == ledger.planned_at
    and (config.manual == 0 or clock == ledger.clock)
end

-- An offer leaves out the servers that were reserved for the requests before it. One of those may have taken
-- none, as a repeat does, or another, as under the guard. Its server might then be the best for this request.
local function any_available(slots)
  for first = 1, #slots, 8 do
    local server = servers.get(string.sub(slots, first, first + 7))
    session.work = session.work + 3
    if server and eligible.wait(server) then
      return true
    end
  end
  return false
end

-- Returns a function that gives a server's seconds: negative if it goes by speed, and nil if unknown;
-- and the slots. Returns nil unless the offer's conditions hold. One with neither `as_of` nor `after`, as in
-- a joint batch, has already waited for its plan.
function timings.read(packed, view)
  local token, as_of, after, reserved, slots, at = struct.unpack('<Hc0Hc0Hc0Hc0Hc0', packed)
  if token ~= session.token
    or (as_of ~= '' and not (view.usable and is_current(as_of)))
    or (after ~= '' and not history.find(after))
    or any_available(reserved)
    or (as_of .. after ~= '' and config.blocking == 1 and session.plan_is_due()) then
    return nil
  end
  return function(server)
    for first = 1, #slots, 8 do
      if string.sub(slots, first, first + 7) == server.slot then
        local place, seconds = struct.unpack('<c16d', packed, at + (first - 1) / 8 * ENTRY_BYTES)
        session.work = session.work + 5
        return space.distance(space.embed(place), eligible.start(server)) <= MOVED_METRES and seconds or nil
      end
    end
  end, slots
end

return timings
