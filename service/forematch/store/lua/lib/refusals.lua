-- Remembers the latest requests that got nobody, each once by its id. They are demand that the assignments do
-- not show. refusals.py gives the layout.
local keys = require('keys')
local session = require('session')
local writes = require('writes')

local refusals = {}

local MOST_KEPT = 5000
local MOST_EXCLUDED_BYTES = 4500 -- Enough for a hundred UUIDs.
local HEAD = '<dB'
local TRY = '<Bc0Hc0Bc0Hc0'
local NO_FORM_OR_LOCATION = '\0\0\0'

local any_stored = redis.call('EXISTS', keys.refusals) == 1
local get, set = writes.hash(keys.refused, 'reread')
local newly_listed = {}

function refusals.id_in(listing)
  local _, _, at = struct.unpack('<BHc0', listing)
  return string.sub(listing, at)
end

-- An id that format 3 listed may have been listed again since.
local function drop_the_oldest()
  for _, listing in ipairs(redis.call('ZRANGE', keys.refusals, 0, -MOST_KEPT - 1)) do
    redis.call('ZREM', keys.refusals, listing)
    local request_id = refusals.id_in(listing)
    if not redis.call('ZSCORE', keys.refusals, NO_FORM_OR_LOCATION .. request_id) then
      redis.call('HDEL', keys.refused, request_id)
    end
  end
end

writes.at_flush(function()
  if #newly_listed > 0 then
    local newest = tonumber(redis.call('ZRANGE', keys.refusals, -1, -1, 'WITHSCORES')[2] or 0)
    for i = 1, #newly_listed do
      redis.call('ZADD', keys.refusals, string.format('%.3f', newest + i), newly_listed[i])
    end
    drop_the_oldest()
  end
end)

-- The id's refusal, if it has one: its `time`, whether it was `served`, and its `packed_try`.
local function find(request_id)
  local stored = (any_stored or #newly_listed > 0) and get(request_id)
  if stored then
    local time, served, at = struct.unpack(HEAD, stored)
    return { time = time, served = served == 1, packed_try = string.sub(stored, at) }
  end
end

-- Returns a try's content, the digest of its terms, the server that it named, and the rest of its terms.
-- A refusal from format 3 has no try.
local function read_try(refusal)
  if refusal and refusal.packed_try ~= '' then
    local _, content, digest, named, at = struct.unpack(TRY, refusal.packed_try)
    return content, digest, named, string.sub(refusal.packed_try, at)
  end
end

-- A request's `max_eta`, whether the ids that it excludes are kept, and those.
local function other_terms(request)
  local excluded = request.packed_excluded
  local are_kept = #excluded <= MOST_EXCLUDED_BYTES
  return struct.pack('<dB', request.max_eta, are_kept and 1 or 0) .. (are_kept and excluded or '')
end

local function pack_try(request, reason)
  local content = request.content
  local digest = request.digest
  local named = request.named
  return struct.pack(TRY, #reason, reason, #content, content, #digest, digest, #named, named)
    .. other_terms(request)
end

-- Whether the request's id has been refused, and not served since.
function refusals.is_unserved(request)
  local refusal = find(request.id)
  return refusal and not refusal.served
end

-- Whether a request is the refused one with a server's name added, which says nothing new about its needs.
local function only_adds_a_name(request, refusal)
  local content, _, named, terms = read_try(refusal)
  return request.named ~= '' and named == '' and content == request.content and terms == other_terms(request)
end

function refusals.note(request, reason)
  local refusal = find(request.id)
  if not refusal or refusal.served then -- The id of an assignment that is past retention is new again.
    newly_listed[#newly_listed + 1] = NO_FORM_OR_LOCATION .. request.id
    refusal = { time = session.now(), packed_try = '' }
  end
  local packed_try = pack_try(request, reason)
  if packed_try ~= refusal.packed_try and not only_adds_a_name(request, refusal) then
    set(request.id, struct.pack(HEAD, refusal.time, 0) .. packed_try)
  end
end

function refusals.note_served(request)
  local refusal = find(request.id)
  if refusal then
    set(request.id, struct.pack(HEAD, refusal.time, 1) .. refusal.packed_try)
  end
end

-- Whether the request is the same as its id's latest refused try.
function refusals.is_retry(request)
  local content, digest = read_try(find(request.id))
  return content == request.content and digest == request.digest
end

-- Format 3 has only the list, whose scores are the times.
function refusals.index_by_id()
  local listed = redis.call('ZRANGE', keys.refusals, 0, -1, 'WITHSCORES')
  for i = 1, #listed, 2 do
    local request_id = refusals.id_in(listed[i])
    local served = redis.call('HEXISTS', keys.requests, request_id)
    redis.call('HSET', keys.refused, request_id, struct.pack(HEAD, tonumber(listed[i + 1]), served))
  end
end

return refusals
