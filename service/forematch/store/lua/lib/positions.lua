-- Which reports of a server's position count. Workers order a feed's reports of one server in the same way.
local session = require('session')

local positions = {}

local NEARBY_METRES = 100000

local ledger = session.ledger

positions.NULL_ISLAND = struct.pack('<dd', 0, 0)

-- (0, 0) is what a receiver without a fix reports, unless the session's area is there.
function positions.null_island_means_no_fix()
  if ledger.form ~= FORM.EARTH then
    return false
  end
  local space = require('space')
  local frame_side = session.frame ~= '' and struct.unpack('<d', session.frame) or 0
  local centre = space.embed(struct.pack('<dd', ledger.origin_lat, ledger.origin_lon))
  return space.distance(centre, positions.NULL_ISLAND) > math.max(NEARBY_METRES, frame_side)
end

-- Takes a position, unless a later one is known. `reported_at` is in Unix milliseconds, or infinite if none
-- was given, and `clock` is the session's. Returns whether it took it, and whether the server moved.
function positions.report(server, location, reported_at, clock)
  local seen = reported_at - ledger.ready_at
  if seen < clock and server.timed then
    local earliest_taken = server.misdated and server.seen - SHARED.CLOCK_SKEW_MS or server.seen
    if seen < earliest_taken then
      return false, false
    end
  end
  local has_moved = location ~= server.location
  server.location = location
  server.seen = seen < clock and seen or clock
  server.timed = true
  server.misdated = seen > clock + SHARED.CLOCK_SKEW_MS and reported_at < math.huge
  server.under_way = server.job > 0
  if has_moved then
    server.stand_in = 0
  end
  return true, has_moved
end

return positions
