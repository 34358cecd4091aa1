#!lua flags=no-writes
-- Reads the events that follow an id, as far as they are within retention. Without updates, retention counts
-- only the other events.
--
-- ARGV: the token expected ('' for any), the id, how many events, '1' if updates are wanted.
-- Returns: token, ledger, and what it found. That is false if this history has no such id, or else { the id's
--          number, the first and last numbers covered, the runs of ids, the basis, the entries of `events`,
--          those of `positions` }. The updates in the last may begin earlier and end later.
local event_ids = require('event_ids')
local keys = require('keys')
local session = require('session')

local expected, count = ARGV[1], tonumber(ARGV[3])

if session.refusal then
  return session.refusal
elseif expected ~= '' and expected ~= session.token then
  return 'missing'
end
local packed = redis.call('HGET', keys.state, 'ledger')
local id_runs = event_ids.runs()
local after = event_ids.number_of(tonumber(ARGV[2]), id_runs)
if not after then
  return { session.token, packed, false }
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
return { session.token, packed, { after, first, last, id_runs, session.basis(), entries, runs } }
