#!lua flags=no-writes
-- Reads a page of the refused requests, newest first.
--
-- ARGV: the token expected, or '' for any; how many to skip; how many to look at; and optionally a Unix
--       millisecond, to get only those that were first refused since then and have not been served.
-- Returns: the token; the ledger; and for each request its listing, its score, and its entries in `refused`
--          and in `requests`.
local listings = require('listings')
local reading = require('reading')
local refusals = require('refusals')
local writes = require('writes')

local expected_token = ARGV[1]
local skip = ARGV[2]
local count = tonumber(ARGV[3])
local unserved_since = tonumber(ARGV[4])

local refusal, token, ledger = reading.refuse(expected_token)
if refusal then
  return refusal
end

local last = writes.integer(tonumber(skip) + count - 1)
local listed = redis.call('ZRANGE', KEY.REFUSALS, skip, last, 'REV', 'WITHSCORES')
local found = {}
for index = 1, #listed, 2 do
  local listing = listed[index]
  local score = listed[index + 1]
  local request_id = listings.request_id(listing)
  local refused = redis.call('HGET', KEY.REFUSED, request_id)
  local is_wanted = true
  if unserved_since then
    local kept = refused and refusals.unpack(refused)
    if not kept or kept.time < unserved_since then -- All that follow are older.
      break
    end
    is_wanted = not kept.served
  end
  if is_wanted then
    found[#found + 1] = { listing, score, refused, redis.call('HGET', KEY.REQUESTS, request_id) }
  end
end
return { token, ledger, found }
