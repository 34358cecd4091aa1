-- Keeps a busy server's `ends`, which says when and where its open job should end.
--
--   location, at   As its `next_free` gave them.
--   announced_at   The latest `reported_at` that came with a `next_free` for this job.
--   expected       The time that requests go by. It is `at`, unless the server is clearly behind.
--   trip           While a ride is aboard, the service keeps `at` itself, by this packed record of the trip.
--                  `announced_at` is then infinite.
local session = require('session')
local space = require('space')

local job_end = {}

-- A session's speed is only an average, so a server may promise to drive this many times as fast.
local MOST_TIMES_THE_SPEED = 2
local GRACE_MS = 30000
local NEVER = -math.huge

local TRIP = '<ddd' -- When it began, its distance, and its planned pace.
-- A trip's planned pace counts as much as this long of its own. Real routes begin with turns and lights.
local PLAN_WORTH_MS = 180000
local MOST_PACE_FACTOR = 3

-- Has the service keep the end of a trip that the server is making from where it stands. It should take
-- `trip_ms`, until the server's own progress shows otherwise.
function job_end.follow_trip(server, dropoff, trip_ms)
  local distance = space.distance(space.embed(server.location), dropoff)
  local planned_pace = distance > 0 and trip_ms > 0 and trip_ms / distance or 1000 / session.speed()
  local trip = struct.pack(TRIP, server.seen, distance, planned_pace)
  server.ends = { location = dropoff, at = 0, expected = 0, announced_at = math.huge, trip = trip }
end

-- A *pace* is the milliseconds that a unit of straight line takes. The trip's own so far is blended with the
-- planned one.
local function estimate_trip(server)
  local ends = server.ends
  local started_at, whole_distance, planned_pace = struct.unpack(TRIP, ends.trip)
  local distance_left = space.distance(space.embed(server.location), ends.location)
  local elapsed_ms = math.max(server.seen - started_at, 0)
  local progress = math.max(whole_distance - distance_left, 0)
  local pace = (PLAN_WORTH_MS + elapsed_ms) / (PLAN_WORTH_MS / planned_pace + progress)
  pace = math.min(math.max(pace, planned_pace / MOST_PACE_FACTOR), planned_pace * MOST_PACE_FACTOR)
  ends.at = server.seen + math.min(math.floor(pace * distance_left + 0.5), SHARED.LONGEST_DRIVE_MS)
  ends.expected = ends.at
end

-- A server that is clearly behind is timed from where it is. A location from before its job tells nothing of
-- that. Nor is a job revived that is long overdue, since its server may have forgotten to end it.
function job_end.estimate(server)
  local ends = server.ends
  if ends.trip then
    estimate_trip(server)
    return
  end
  ends.expected = ends.at
  local left_ms = ends.at - server.seen
  local overdue_ms = -left_ms
  local speed = session.speed()
  if not server.under_way or speed == 0 or overdue_ms > SHARED.LONGEST_OVERDUE_MS then
    return
  end
  local distance = space.distance(space.embed(server.location), ends.location)
  local drive_ms = math.ceil(1000 * distance / speed)
  -- An overdue job is expected to take as long again.
  local allowed_ms = left_ms > 0 and MOST_TIMES_THE_SPEED * left_ms or overdue_ms
  if drive_ms > allowed_ms + GRACE_MS then
    ends.expected = server.seen + drive_ms
  end
end

-- Whether a `next_free` is the latest word on the open job. One that names no job, and dates from before the
-- last release, is about the job that ended then.
local function is_current(server, request_id, reported_at)
  if server.ends and (server.ends.trip or reported_at < server.ends.announced_at) then
    return false
  elseif request_id ~= '' then
    return request_id == server.request_id
  end
  return reported_at >= (server.released_at or NEVER)
end

-- Takes a `next_free`, or clears it if `location` is empty. `reported_at` is infinite if none was given.
-- Returns whether the server's record changed, and whether it now shows another `next_free`.
function job_end.announce(server, location, at, request_id, reported_at)
  local old = server.ends
  if not is_current(server, request_id, reported_at) then
    return false, false
  elseif location == '' then
    server.ends = false
    local had_one = old ~= false
    return had_one, had_one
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
