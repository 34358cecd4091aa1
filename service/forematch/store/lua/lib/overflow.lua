-- Knows a rider who is still waiting after their refusal has made way for newer ones, so that they count as
-- demand once, however many others wait.
--
-- Short hashes of such ids are kept in buckets, the latest first. These are fields of the hash `refused`,
-- whose names start with a byte that no id has, since ids are UTF-8.
local demand = require('demand')
local refusals = require('refusals')
local session = require('session')
local writes = require('writes')

local overflow = {}

local LONGEST_WAIT_MS = 3600000
local BUCKET_DIGITS = 3
local HASH_BYTES = 4
local MOST_HASHES_A_BUCKET = 64 -- The 4,096 buckets then hold a quarter of a million ids, in a megabyte.

-- Returns the name of an id's bucket, and the id's hash.
local function place_of(request_id)
  local digest = redis.sha1hex(request_id)
  local hash = tonumber(string.sub(digest, -2 * HASH_BYTES), 16)
  return '\255' .. string.sub(digest, 1, BUCKET_DIGITS), struct.pack('<I4', hash)
end

-- For an id whose refusal is about to be dropped.
function overflow.keep(request_id)
  local refusal = refusals.find(request_id)
  local waits_until = refusal and not refusal.served and refusal.time + LONGEST_WAIT_MS
  if not waits_until or waits_until < session.now() then
    return
  end
  local bucket, hash = place_of(request_id)
  local hashes = hash .. (writes.get(KEY.REFUSED, bucket) or '')
  writes.set(KEY.REFUSED, bucket, string.sub(hashes, 1, MOST_HASHES_A_BUCKET * HASH_BYTES))
  demand.expect_tries(waits_until)
end

-- Whether the request is such a rider's. It is about to be served or listed again, so its hash is dropped.
function overflow.claim(request)
  local bucket, hash = place_of(request.id)
  local hashes = writes.get(KEY.REFUSED, bucket) or ''
  for at = 1, #hashes, HASH_BYTES do
    if string.sub(hashes, at, at + HASH_BYTES - 1) == hash then
      local others = string.sub(hashes, 1, at - 1) .. string.sub(hashes, at + HASH_BYTES)
      writes.set(KEY.REFUSED, bucket, others ~= '' and others)
      return true
    end
  end
  return false
end

return overflow
