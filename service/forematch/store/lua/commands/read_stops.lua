#!lua flags=no-writes
-- Reads a server's stops. A server that has been removed keeps them while it has a rider aboard.
--
-- ARGV: the server's id.
-- Returns: { its stops, as lib/rides/stops.lua packs them }, or {} if there is no such server.
local session = require('session')
if session.refusal then
  return session.refusal
end

local server = require('roster').find(ARGV[1])
return { server and require('rides/stops').pack(server) or nil }
