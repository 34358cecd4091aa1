#!lua flags=no-writes
-- Reads a page of the refused requests, newest first.
--
-- ARGV: the token expected ('' for any), how many to skip, how many to read.
-- Returns: token, ledger, and for each its listing, its score, its latest try and its entry in `requests`.
local keys = require('keys')
local lifetime = require('lifetime')

local expected = ARGV[1]
local skip = tonumber(ARGV[2])
local count = tonumber(ARGV[3])

local refusal, token, ledger = lifetime.refuse_reader(expected)
if refusal then
  return refusal
end

local last = string.format('%d', skip + count - 1)
local listed = redis.call('ZRANGE', keys.refusals, ARGV[2], last, 'REV', 'WITHSCORES')
local found = {}
for i = 1, #listed, 2 do
  local id = require('refusals').id_in(listed[i])
  local try = redis.call('HGET', keys.refused, id)
  found[#found + 1] = { listed[i], listed[i + 1], try, redis.call('HGET', keys.requests, id) }
end
return { token, ledger, found }
