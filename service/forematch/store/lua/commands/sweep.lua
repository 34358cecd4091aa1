#!lua flags=allow-oom
-- Erases a session if it has expired.
--
-- ARGV: the token of the session that the directory lists.
-- Returns: { 'gone' }, { 'permanent' }, or { 'later', ms until it is worth another look }.
local lifetime = require('lifetime')

local status, token, expires = lifetime.inspect('expires')
if status == 'unsupported' then
  return status
elseif status == 'missing' then
  lifetime.erase()
  return { 'gone' }
elseif token ~= ARGV[1] then
  return { 'gone' }
elseif not expires then
  return { 'permanent' }
end
return { 'later', tonumber(expires) - lifetime.now }
