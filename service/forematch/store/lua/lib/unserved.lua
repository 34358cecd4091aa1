-- Remembers the latest requests that got nobody, each once by its id. They are demand that the assignments do
-- not show. refusals.py gives the layout.
local demand = require('demand')
local listings = require('listings')
local refusals = require('refusals')
local session = require('session')

local unserved = {}

local MOST_EXCLUDED_BYTES = 4500 -- Enough for a hundred UUIDs.
local TRY_HEAD = '<Bc0Hc0Bc0Hc0' -- The reason, content, digest and named server. The other terms follow.

-- A request's `max_eta`, whether the ids that it excludes are kept, and those.
local function pack_other_terms(request)
  if #request.packed_excluded > MOST_EXCLUDED_BYTES then
    return struct.pack('<dB', request.max_eta, 0)
  end
  return struct.pack('<dB', request.max_eta, 1) .. request.packed_excluded
end

local function pack_try(request, reason)
  local content = request.content
  local digest = request.digest
  local named = request.named
  local head = struct.pack(TRY_HEAD, #reason, reason, #content, content, #digest, digest, #named, named)
  return head .. pack_other_terms(request)
end

-- Returns the content, digest, named server and other terms of a refusal's try, or nil if it has none.
local function read_try(refusal)
  if refusal.packed_try == '' then
    return nil
  end
  local _, content, digest, named, other_terms_at = struct.unpack(TRY_HEAD, refusal.packed_try)
  return content, digest, named, string.sub(refusal.packed_try, other_terms_at)
end

-- Whether a request is the refused one with a server's name added, which says nothing new about its needs.
local function only_adds_a_name(request, refusal)
  local content, _, named, other_terms = read_try(refusal)
  local adds_a_name = named == '' and request.named ~= ''
  return adds_a_name and content == request.content and other_terms == pack_other_terms(request)
end

function unserved.is_latest_try(request, refusal)
  local content, digest = read_try(refusal)
  return content == request.content and digest == request.digest
end

-- A request counts as demand once, when it is served or first refused.
function unserved.note(request, reason)
  local refusal = refusals.find(request.id)
  if not refusal or refusal.served then -- The id of an assignment that is past retention is new again.
    demand.note_try(request)
    listings.add(request.id)
    refusal = { time = session.now(), served = false, packed_try = '' }
  end
  local packed_try = pack_try(request, reason)
  if packed_try ~= refusal.packed_try and not only_adds_a_name(request, refusal) then
    refusal.packed_try = packed_try
    refusals.save(request.id, refusal)
  end
end

return unserved
