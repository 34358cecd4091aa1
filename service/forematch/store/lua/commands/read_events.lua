#!lua flags=no-writes
-- Reads the events that follow an id, as far as they are within retention. Without updates, retention counts
-- only the other events.
--
-- ARGV: the token expected, or '' for any; the id; how many events; '1' if updates are wanted.
-- Returns: the token; the ledger; and what it found. That is false if this history has no such id, or else
--          { the id's number, the first and last numbers covered, the runs of ids, the basis, the entries of
--          `events`, those of `positions` }. The updates in the last may begin earlier and end later.
local event_ids = require('event_ids')
local reading = require('reading')
local session = require('session')
local writes = require('writes')

local expected_token = ARGV[1]
local after_id = tonumber(ARGV[2])
local count = tonumber(ARGV[3])
local wants_updates = ARGV[4] == '1'

local FIRST_FORMAT_WITH_POSITIONS = 3 -- Before it, updates are in `events` with the rest.

local refusal, token, packed_ledger = reading.refuse(expected_token)
if refusal then
  return refusal
end
local ledger = session.ledger
local retention = session.config.retention

local function number_of(entry)
  local entry_id = entry[1]
  return tonumber(string.match(entry_id, '^%d+'))
end

-- Each of these two returns the first and last numbers covered, and the entries of both streams.
local function read_with_updates(after)
  local first = math.max(after, ledger.events - retention) + 1
  local last = math.min(ledger.events, first + count - 1)
  local from = writes.integer(first)
  local to = writes.integer(last)
  local entries = redis.call('XRANGE', KEY.EVENTS, from, to)
  local update_runs = redis.call('XRANGE', KEY.POSITIONS, from, to)
  -- A run is stored under its last number, so the next one may begin within the range.
  local next_run = redis.call('XRANGE', KEY.POSITIONS, '(' .. to .. '-0', '+', 'COUNT', 1)[1]
  update_runs[#update_runs + 1] = next_run
  return first, last, entries, update_runs
end

local function read_without_updates(after)
  local last_dropped = ledger.dropped
  if redis.call('XLEN', KEY.EVENTS) > retention then -- The oldest entry then counts as dropped.
    local oldest = redis.call('XRANGE', KEY.EVENTS, '-', '+', 'COUNT', 1)[1]
    last_dropped = math.max(last_dropped, number_of(oldest))
  end
  local first = math.max(after, last_dropped) + 1
  local entries = redis.call('XRANGE', KEY.EVENTS, writes.integer(first), '+', 'COUNT', count)
  local last = entries[count] and number_of(entries[count]) or ledger.events
  return first, last, entries, {}
end

local id_runs = event_ids.runs()
local after = event_ids.number_of(after_id, id_runs)
if not after then
  return { token, packed_ledger, false }
end

local read = read_without_updates
if wants_updates or session.format < FIRST_FORMAT_WITH_POSITIONS then
  read = read_with_updates
end
local first, last, entries, update_runs = read(after)
return { token, packed_ledger, { after, first, last, id_runs, session.basis(), entries, update_runs } }
