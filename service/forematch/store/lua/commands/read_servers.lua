#!lua flags=no-writes
-- Reads online servers, one by id or a page in the order in which they joined.
--
-- ARGV: 'id' and an id; or 'after', a slot number, how many to look at, and optionally 'free' or 'busy'.
-- Returns: the ledger; the basis; the price field if the session has one; the last slot looked at if the page
--          was full; and for each server its slot and record.
local session = require('session')
if session.refusal then
  return session.refusal
end
local roster = require('roster')
local servers = require('servers')

local is_page = ARGV[1] == 'after'
local id_or_slot = ARGV[2]
local count = tonumber(ARGV[3] or 0)
local wanted_status = ARGV[4]

local function is_wanted(server)
  local status = server.job == 0 and 'free' or 'busy'
  return not server.offline and (not wanted_status or status == wanted_status)
end

local ids = { id_or_slot }
if is_page then
  ids = redis.call('ZRANGEBYSCORE', KEY.IDS, '(' .. id_or_slot, '+inf', 'LIMIT', 0, count)
end

local found = {}
local last_slot = false
if #ids > 0 then
  local slots, records = roster.look_up(ids)
  for index, slot in ipairs(slots) do
    local record = records[index]
    if record and is_wanted(servers.borrow(slot, record)) then
      found[#found + 1] = slot .. record
    end
  end
  last_slot = slots[count] or false
end

local price_field = session.config.guided and redis.call('HGET', KEY.PLAN, 'field')
return { redis.call('HGET', KEY.STATE, 'ledger'), session.basis(), price_field, last_slot, found }
