#!lua flags=no-writes
-- Reads the events that follow a number, as far as they are within retention. Without updates, retention
-- counts only the other events.
--
-- ARGV: the token expected ('' for any), the number, how many events, '1' if updates are wanted.
-- Returns: token, ledger, and { the first and last numbers covered, the basis, the entries of `events`, those
--          of `positions` }. The runs of updates in the last may begin earlier and end later.
local keys = require('keys')
local session = require('session')

local expected, after, count = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])

if session.refusal then
  return session.refusal
elseif expected ~= '' and expected ~= session.token then
  return 'missing'
end
local ledger, retention, format = session.ledger, session.config.retention, string.format

local function number_of(entry)
  return tonumber(string.match(entry[1], '^%d+'))
end

local first, last, runs = math.max(after, ledger.events - retention) + 1, ledger.events, {}
local entries
if ARGV[4] == '1' or session.format < 3 then
  last = math.min(last, first + count - 1)
  local from, to = format('%d', first), format('%d', last)
  entries, runs = redis.call('XRANGE', keys.events, from, to), redis.call('XRANGE', keys.positions, from, to)
  runs[#runs + 1] = redis.call('XRANGE', keys.positions, '(' .. to .. '-0', '+', 'COUNT', 1)[1]
else
  local full = redis.call('XLEN', keys.events) > retention
  local dropped = full and number_of(redis.call('XRANGE', keys.events, '-', '+', 'COUNT', 1)[1]) or 0
  first = math.max(after, dropped, ledger.dropped) + 1
  entries = redis.call('XRANGE', keys.events, format('%d', first), '+', 'COUNT', count)
  last = entries[count] and number_of(entries[count]) or last
end
local packed = redis.call('HGET', keys.state, 'ledger')
return { session.token, packed, { first, last, session.basis(), entries, runs } }
