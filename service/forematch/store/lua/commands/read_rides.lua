#!lua flags=no-writes
-- Reads the rides in a range of the lists that lib/rides/lists.lua keeps.
--
-- ARGV: the token expected, or '' for any; the least member wanted, and the least beyond those; how many
--       bytes of each come before the ride's id; how many to read.
-- Returns: the token; the ledger; the rides' records.
local reading = require('reading')

local expected_token = ARGV[1]
local from = '[' .. ARGV[2]
local to = '(' .. ARGV[3]
local bytes_before_id = tonumber(ARGV[4])
local count = ARGV[5]

local refusal, token, ledger = reading.refuse(expected_token)
if refusal then
  return refusal
end

local ids = redis.call('ZRANGEBYLEX', KEY.RIDE_LISTS, from, to, 'LIMIT', 0, count)
for index = 1, #ids do
  ids[index] = string.sub(ids[index], bytes_before_id + 1)
end
return { token, ledger, #ids > 0 and redis.call('HMGET', KEY.RIDES, unpack(ids)) or {} }
