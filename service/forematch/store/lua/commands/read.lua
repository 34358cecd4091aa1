#!lua flags=no-writes
-- Runs one read on a key of a ready session.
--
-- ARGV: the token expected, or '' for any; a key's position in KEYS; a command for it, and its arguments.
-- Returns: the token; the ledger; the command's reply.
local reading = require('reading')

local expected_token = ARGV[1]
local key = KEYS[tonumber(ARGV[2])]
local command = ARGV[3]
local FIRST_COMMAND_ARGUMENT = 4

local refusal, token, ledger = reading.refuse(expected_token)
if refusal then
  return refusal
end
return { token, ledger, redis.call(command, key, unpack(ARGV, FIRST_COMMAND_ARGUMENT)) }
