-- All of an update to a server but its position: its tags, whether it is paused, and its `next_free`.
local session = require('session')

local amendments = {}

-- As operations.py packs them: a CHANGE and the tags; a CHANGE for `paused`; and a CHANGE for `next_free`,
-- with its time, location and request id.
local LAYOUT = '<c1Hc0c1c1dHc0Hc0'

local ledger = session.ledger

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
  local tags_change, tags, paused_change, next_free_change, free_at, free_location, request_id =
    struct.unpack(LAYOUT, packed)

  local new_tags = nil
  if tags_change == CHANGE.SET and tags ~= server.tags then
    server.tags = tags
    new_tags = tags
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
