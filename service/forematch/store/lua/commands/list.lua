#!lua flags=no-writes
-- Reads a page of the directory of sessions.
--
-- KEYS: as in directory.lua.
-- ARGV: the entry after which to start; how many to read.
-- Returns: the entries.
local entries_key = KEYS[1]
local after = ARGV[1]
local count = ARGV[2]

return redis.call('ZRANGEBYLEX', entries_key, '(' .. after, '+', 'LIMIT', 0, count)
