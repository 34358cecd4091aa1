#!lua flags=allow-oom
-- Stores the ETAs of assignments that have been made, even when Redis is full: each adds one byte.
--
-- ARGV: operations, as etas.py packs them.
-- Returns: an outcome for each.
local session = require('session')
if session.refusal then
  return session.refusal
end
local etas = require('etas')
local writes = require('writes')

local outcomes = {}
for number, operation in ipairs(ARGV) do
  outcomes[number] = etas.set(operation)
end
writes.flush()
return outcomes
