#!lua flags=no-writes
-- Runs one read on a key of a ready session.
--
-- ARGV: the token expected ('' for any), the key's name, a command and its arguments.
-- Returns: token, ledger, the command's reply.
local keys = require('keys')
local lifetime = require('lifetime')

local expected, name, command = ARGV[1], ARGV[2], ARGV[3]

local refusal, token, ledger = lifetime.refuse_reader(expected)
if refusal then
  return refusal
end
return { token, ledger, redis.call(command, keys[name], unpack(ARGV, 4)) }
