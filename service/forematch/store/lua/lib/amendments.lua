-- All of an update to a server but its position: its seats and tags, `paused`, and `next_free`.
local session = require('session')

local amendments = {}

-- As operations.py packs them: a CHANGE and the seats; a CHANGE and the tags; a CHANGE for `paused`; and a
-- CHANGE for `next_free`, with its time, location and request id.
local LAYOUT = '<c1Hc0c1Hc0c1c1dHc0Hc0'

local ledger = session.ledger

-- Either part stays as it is if it is false. Returns the two together, if that is a change.
local function set_tags(server, seats, tags)
  local old_seats, old_tags = require('tags').split(server.tags)
  local both = (seats or old_seats) .. (tags or old_tags)
  if both == server.tags then
    return nil
  end
  server.tags = both
  return both
end

-- Returns whether that is a change.
local function set_paused(server, paused)
  if server.paused == paused then
    return false
  end
  server.paused = paused
  ledger.changes_left = ledger.changes_left - 1
  if server.job == 0 then
    ledger.paused = ledger.paused + (paused and 1 or -1)
  end
  return true
end

-- `reported_at` is in Unix milliseconds. Returns whether the server's record changed, whether readers would
-- see that, and the tags if they changed.
function amendments.apply(server, packed, reported_at)
  local seats_change, seats, tags_change, tags, paused_change, next_free_change, free_at, free_location,
    request_id = struct.unpack(LAYOUT, packed)

  local new_tags = nil
  if seats_change == CHANGE.SET or tags_change == CHANGE.SET then
    new_tags = set_tags(server, seats_change == CHANGE.SET and seats, tags_change == CHANGE.SET and tags)
  end

  local is_toggled = false
  if paused_change ~= CHANGE.KEEP then
    is_toggled = set_paused(server, paused_change == CHANGE.SET)
  end

  local end_changed = false
  local end_shows = false
  if next_free_change ~= CHANGE.KEEP and server.job > 0 then
    end_changed, end_shows = require('job_end').announce(
      server, free_location, free_at - ledger.ready_at, request_id, reported_at - ledger.ready_at)
  end

  local shows = new_tags ~= nil or is_toggled or end_shows
  return shows or end_changed, shows, new_tags
end

return amendments
