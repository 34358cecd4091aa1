#!lua flags=no-writes
-- Reads online servers, one by id or a page in the order in which they joined.
--
-- ARGV: 'id' and an id; or 'after', a slot number and a count.
-- Returns: the form, and for each server its slot, price (NaN for none) and record.
local keys = require('keys')
local session = require('session')
if session.refusal then
  return session.refusal
end
local index = require('index')
local servers = require('servers')

local ids = { ARGV[2] }
if ARGV[1] == 'after' then
  ids = redis.call('ZRANGEBYSCORE', keys.ids, '(' .. ARGV[2], '+inf', 'LIMIT', 0, ARGV[3])
end

local found = {}
for _, id in ipairs(ids) do
  local server = servers.find(id)
  if server and not server.offline then
    local price = session.config.guided == 1 and server.job == 0 and index.price(server) or 0 / 0
    found[#found + 1] = server.slot .. struct.pack('<d', price) .. servers.pack(server)
  end
end
return { session.ledger.form, found }
