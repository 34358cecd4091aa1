#!lua flags=allow-oom
-- Erases a session if it has expired.
--
-- ARGV: the token of the session that the directory lists.
-- Returns: { 'gone' }, { 'permanent' }, or { 'later', ms until it is worth another look }.
local creation = require('creation')
local lifetime = require('lifetime')

local listed_token = ARGV[1]

local status, token, expires = lifetime.inspect('expires')
if status == 'unsupported' then
  return status
elseif status == 'missing' then
  creation.erase()
  return { 'gone' }
elseif token ~= listed_token then
  return { 'gone' }
elseif not expires then
  return { 'permanent' }
end
return { 'later', tonumber(expires) - lifetime.now }
