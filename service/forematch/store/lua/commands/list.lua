#!lua flags=no-writes
-- Reads a page of the directory of sessions, whose KEYS are as in directory.lua.
--
-- ARGV: the entry after which to start, a count.
return redis.call('ZRANGEBYLEX', KEYS[1], '(' .. ARGV[1], '+', 'LIMIT', 0, ARGV[2])
