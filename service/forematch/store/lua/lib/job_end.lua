-- Keeps a busy server's `ends`, which says when and where its open job should end.
--
--   location, at   As its `next_free` gave them.
--   announced_at   The latest `reported_at` that came with a `next_free` for this job.
--   expected       The time that requests go by. It is `at`, unless the server is clearly behind.
local session = require('session')
local space = require('space')

local job_end = {}

-- A session's speed is only an average, so a server may promise to drive this many times as fast.
local HASTE = 2
local GRACE_MS = 30000
local NEVER = -math.huge

-- A server that is clearly behind is timed from where it is. A location from before its job tells nothing of
-- that. Nor is a job revived that is long overdue, since its server may have forgotten to end it.
function job_end.estimate(server)
  local ends = server.ends
  local left = ends.at - server.seen
  local speed = session.speed()
  ends.expected = ends.at
  if server.under_way and speed > 0 and -left <= session.LONGEST_OVERDUE_MS then
    local drive = math.ceil(1000 * space.distance(space.embed(server.location), ends.location) / speed)
    local allowed = left > 0 and HASTE * left or -left -- An overdue job is expected to take as long again.
    if drive > allowed + GRACE_MS then
      ends.expected = server.seen + drive
    end
  end
end

-- Whether a `next_free` is the latest word on the open job. One that names no job, and dates from before the
-- last release, is about the job that ended then.
local function is_current(server, request_id, reported_at)
  if server.ends and reported_at < server.ends.announced_at then
    return false
  elseif request_id ~= '' then
    return request_id == server.request_id
  end
  return reported_at >= (server.released_at or NEVER)
end

-- Takes a `next_free`, or clears it if `location` is empty. `reported_at` is infinite if none was given.
-- Returns whether it was taken, and whether the server now shows another.
function job_end.announce(server, location, at, request_id, reported_at)
  local old = server.ends
  if not is_current(server, request_id, reported_at) then
    return false, false
  elseif location == '' then
    server.ends = false
    return old ~= false, old ~= false
  end
  local announced_at = old and old.announced_at or NEVER
  if reported_at <= session.clock() then
    announced_at = reported_at
  end
  server.ends = { location = location, at = at, expected = at, announced_at = announced_at }
  local is_new = not old or old.at ~= at or old.location ~= location
  return is_new or announced_at ~= old.announced_at, is_new
end

return job_end
