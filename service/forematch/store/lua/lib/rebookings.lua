-- Knows a rider who is booked again after a decline or a cancellation, so that they count as demand once. The
-- new request has another id, but it comes soon, from about the same place, and with the same tags.
--
-- The field `undone` of the hash `demand` lists the jobs whose riders have not come back, the latest first.
local assignments = require('assignments')
local demand = require('demand')
local session = require('session')
local space = require('space')
local writes = require('writes')

local rebookings = {}

local CONTENT = '<BdHc0Hc0' -- Of a request, as in requests.lua.
local JOB = '<dc8Hc0' -- Until when its rider is expected, a hash of the tags, and the location.
local MOST_JOBS = 128
local EXPECTED_MS = 600000
local SAME_PLACE_SECONDS = 10 -- Of driving. A phone's position drifts between tries.
local WORK_A_JOB = 2

local function hash_of(tags)
  return string.sub(redis.sha1hex(tags), 1, 8)
end

-- For a job that has been declined or cancelled, while its assignment is still kept.
function rebookings.expect(request_id)
  local assignment = assignments.find(request_id)
  if not assignment then
    return
  end
  local _, _, _, _, content_at = assignments.unpack(assignment)
  local _, _, location, tags = struct.unpack(CONTENT, assignment, content_at)
  local expected_until = session.now() + EXPECTED_MS
  local job = struct.pack(JOB, expected_until, hash_of(tags), #location, location)
  local listed = job .. (writes.get(KEY.DEMAND, 'undone') or '')
  writes.set(KEY.DEMAND, 'undone', string.sub(listed, 1, MOST_JOBS * #job))
  demand.expect_tries(expected_until)
end

-- Whether the request is such a rider's, who is then no longer expected.
function rebookings.claim(request)
  local listed = writes.get(KEY.DEMAND, 'undone') or ''
  if listed == '' then
    return false
  end
  local now = session.now()
  local tags_hash = hash_of(request.tags)
  local point = space.embed(request.location)
  local reach = SAME_PLACE_SECONDS * session.speed()
  local at = 1
  while at <= #listed do
    local expected_until, job_tags_hash, location, next_at = struct.unpack(JOB, listed, at)
    if expected_until < now then
      return false
    elseif job_tags_hash == tags_hash and space.distance(point, location) <= reach then
      writes.set(KEY.DEMAND, 'undone', string.sub(listed, 1, at - 1) .. string.sub(listed, next_at))
      return true
    end
    session.work = session.work + WORK_A_JOB
    at = next_at
  end
  return false
end

return rebookings
