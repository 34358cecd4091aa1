-- The servers that come with a request, the best first: a shortlist or a proposal, as proposals.py packs it.
--
--   code      A CHOICE, or false if none came.
--   slots     The servers' slots, end to end.
--   farthest  A server that has since moved farther from the request than this is passed over.
--   refusal   Why the worker found nobody, or ''.
--
-- A timed proposal has more, which timed_proposals.lua gives.
local eligible = require('eligible')
local servers = require('servers')
local session = require('session')

local choices = {}

local HEAD = '<BdBc0' -- The code, `farthest` and `refusal`. The slots follow.
local WORK_A_SLOT = 3

-- The choice that begins at `at`.
function choices.unpack(operation, at)
  if at > #operation then
    return { code = false, slots = '', farthest = math.huge, refusal = '' }
  elseif string.byte(operation, at) == CHOICE.TIMED_PROPOSAL then
    return require('timed_proposals').unpack(operation, at)
  end
  local code, farthest, refusal, slots_at = struct.unpack(HEAD, operation, at)
  return { code = code, slots = string.sub(operation, slots_at), farthest = farthest, refusal = refusal }
end

local function server_at(slots, at)
  session.work = session.work + WORK_A_SLOT
  return servers.get(string.sub(slots, at, at + BYTES.SLOT - 1))
end

function choices.any_available(slots)
  for at = 1, #slots, BYTES.SLOT do
    local server = server_at(slots, at)
    if server and eligible.wait(server) then
      return true
    end
  end
  return false
end

-- The first server that the request may have within `max_eta`, and its distance; or nil.
function choices.first_eligible(choice, request, max_eta)
  local slots = choice.slots
  for at = 1, #slots, BYTES.SLOT do
    local server = server_at(slots, at)
    if server then
      -- One that has moved since it was timed may still be the best, so no later one can be taken for that.
      if request.road_seconds and eligible.wait(server) and not request.road_seconds(server) then
        return nil
      end
      local distance = eligible.distance(request, server, max_eta)
      if distance and distance <= choice.farthest then
        return server, distance
      end
    end
  end
  return nil
end

return choices
