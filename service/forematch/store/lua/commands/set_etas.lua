#!lua flags=allow-oom
-- Stores the ETAs of assignments that have been made, even when Redis is full: each adds one byte.
--
-- ARGV: operations, as etas.py packs them.
-- Returns: an outcome for each.
local session = require('session')
if session.refusal then
  return session.refusal
end

local history = require('history')
local outcomes = {}
for number = 1, #ARGV do
  outcomes[number] = history.set_eta(ARGV[number])
end
require('writes').flush()
return outcomes
