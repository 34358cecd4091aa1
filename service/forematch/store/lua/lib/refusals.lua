-- Remembers the latest requests that got nobody, each once by its id. They are demand that the assignments do
-- not show. refusals.py gives the layout.
local keys = require('keys')
local session = require('session')
local writes = require('writes')

local refusals = {}

local MOST_KEPT = 5000
local MOST_TERMS_BYTES = 4500 -- Enough for a hundred excluded UUIDs.
local LAST_TRY = '<dBc0Hc0c16dHc0'
local NO_DIGEST = string.rep('\0', 16)
local TIME_BYTES = 8

local any_stored = redis.call('EXISTS', keys.refusals) == 1
local get_try, set_try = writes.hash(keys.refused)
local newly_listed = {}

function refusals.id_in(listing)
  local _, _, at = struct.unpack('<BHc0', listing)
  return string.sub(listing, at)
end

local function drop_the_oldest()
  for _, listing in ipairs(redis.call('ZRANGE', keys.refusals, 0, -MOST_KEPT - 1)) do
    redis.call('ZREM', keys.refusals, listing)
    redis.call('HDEL', keys.refused, refusals.id_in(listing))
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

-- What is stored of the request's latest refused try, if it has had one.
function refusals.find(request)
  return (any_stored or #newly_listed > 0) and get_try(request.id)
end

-- Returns a stored try's content, the digest of its terms, and the server that it named. A refusal from
-- format 3 has none of them.
local function read_try(stored)
  if stored and #stored > TIME_BYTES then
    local _, _, content, digest, _, named = struct.unpack(LAST_TRY, stored)
    return content, digest == NO_DIGEST and '' or digest, named
  end
end

local function pack_try(first_refused_at, reason, request)
  local terms = request.terms
  local is_whole = #terms <= MOST_TERMS_BYTES
  if terms == '' then
    terms = struct.pack('<c16dH', NO_DIGEST, math.huge, 0)
  elseif not is_whole then
    terms = string.sub(terms, 1, select(4, struct.unpack('<c16dHc0', terms)) - 1)
  end
  local content = request.content
  local head = struct.pack('<dBc0Hc0', first_refused_at, #reason, reason, #content, content)
  return head .. terms .. (is_whole and '\1' or '\0')
end

function refusals.note(request, reason)
  local stored = refusals.find(request)
  local _, _, named_before = read_try(stored)
  if named_before == '' and request.named ~= '' then
    return -- Somebody has tried a server for this request, which says nothing new about what it needs.
  end
  if not stored then
    local listing = struct.pack('<c1Hc0c0', request.content, #request.location, request.location, request.id)
    newly_listed[#newly_listed + 1] = listing
  end
  local try = pack_try(stored and struct.unpack('<d', stored) or session.now(), reason, request)
  if try ~= stored then
    set_try(request.id, try)
  end
end

-- Whether the request is the same as its id's latest refused try.
function refusals.is_retry(request)
  local content, digest = read_try(refusals.find(request))
  return content == request.content and digest == request.digest
end

-- Format 3 has only the list, whose scores are the times.
function refusals.index_by_id()
  local listed = redis.call('ZRANGE', keys.refusals, 0, -1, 'WITHSCORES')
  for i = 1, #listed, 2 do
    redis.call('HSET', keys.refused, refusals.id_in(listed[i]), struct.pack('<d', tonumber(listed[i + 1])))
  end
end

return refusals
