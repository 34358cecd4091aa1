-- Answers a request whose id already has an assignment.
local assignments = require('assignments')
local refusals = require('refusals')

local repeats = {}

local ESTIMATE = '<ddB' -- An assignment's time, ETA and flags. The digest of its request's terms follows.

-- An assignment's `server_id`, its `eta`, whether it `awaits_eta` from the router, and its terms' `digest`.
-- Returns nil unless it was made for a request with this content.
local function read_if_for(content, record)
  local _, _, _, server_id, content_at = assignments.unpack(record)
  local estimate_at = content_at + #content
  if string.sub(record, content_at, estimate_at - 1) ~= content then
    return nil
  elseif estimate_at > #record then -- Formats 1 and 2 end here.
    return { server_id = server_id, eta = 0, awaits_eta = false, digest = '' }
  end
  local _, eta, flags, digest_at = struct.unpack(ESTIMATE, record, estimate_at)
  return {
    server_id = server_id,
    eta = eta,
    awaits_eta = flags % ASSIGNMENT_FLAG.NEXT_JOB == ETA.AWAITED,
    digest = string.sub(record, digest_at),
  }
end

-- A dispatcher may send a server of their choice to a refused request, while its client still retries.
-- That retry is a repeat too, though it names no server, as long as the assignment gives it all that it asks.
local function is_met_by_hand(request, made)
  local is_excluded = request.excluded and request.excluded[made.server_id]
  if request.named ~= '' or is_excluded or made.eta > request.max_eta then
    return false
  end
  local refusal = refusals.find(request.id)
  return refusal and require('unserved').is_latest_try(request, refusal)
end

-- The outcome for a request, given the `record` of the assignment that has its id.
function repeats.answer(request, record)
  local made = read_if_for(request.content, record)
  local is_repeat = made and (made.digest == request.digest or is_met_by_hand(request, made))
  if not is_repeat then
    return OUTCOME.ID_REUSED
  elseif made.awaits_eta then
    return OUTCOME.REPEATED_AWAITING_ETA .. record
  end
  return OUTCOME.REPEATED .. record
end

return repeats
