-- Assignments, laid out as in records.py. The latest `retention` are kept, and an older one for as long as
-- its job is open. The hash `requests` has each one's sequence number, by the id of its request.
local events = require('events')
local lifetime = require('lifetime')
local servers = require('servers')
local session = require('session')
local writes = require('writes')

local assignments = {}

-- The sequence number, distance and slot, the request's and the server's ids, and where the server sets off.
local HEAD = '<ddc8Hc0Hc0Hc0'
-- The same, and then the request's content, the time, the ETA, the flags and the digest of the terms.
local RECORD = '<ddc8Hc0Hc0Hc0c0ddBc0'

local ledger = session.ledger
local retention = session.config.retention
local sequence_before = ledger.sequence
local made = {} -- In this call, in order.

writes.at_flush(function()
  for index = 1, #made do
    redis.call('XADD', KEY.ASSIGNMENTS, writes.integer(sequence_before + index), 'a', made[index])
  end
end)

local function read(sequence)
  local record = made[sequence - sequence_before]
  if record then
    return record
  end
  local id = writes.integer(sequence)
  local _, fields = unpack(redis.call('XRANGE', KEY.ASSIGNMENTS, id, id)[1])
  return fields[2]
end

-- Returns an assignment's sequence number, slot, request id and server id, and where the content begins.
function assignments.unpack(record)
  local sequence, _, slot, request_id, server_id, _, content_at = struct.unpack(HEAD, record)
  return sequence, slot, request_id, server_id, content_at
end

-- The record of a request's assignment, if one is kept.
function assignments.find(request_id)
  local entry = writes.get(KEY.REQUESTS, request_id)
  if not entry then
    return nil
  end
  local sequence = struct.unpack('<d', entry)
  return read(sequence)
end

-- For an assignment whose job has ended.
function assignments.drop_if_past_retention(sequence, request_id)
  if sequence <= ledger.sequence - retention then
    writes.set(KEY.REQUESTS, request_id, false)
    writes.later('XDEL', KEY.ASSIGNMENTS, writes.integer(sequence))
  end
end

local function drop_unless_open(sequence)
  local _, slot, request_id = assignments.unpack(read(sequence))
  local server = servers.get(slot)
  local is_open_job = server and server.job == sequence
  local is_next_job = server and server.next and server.next.job == sequence
  if not is_open_job and not is_next_job then
    assignments.drop_if_past_retention(sequence, request_id)
  end
end

-- Records the job that `server` has just been given, whose number is the ledger's `sequence`. `start` is
-- where the server sets off from. Returns the record.
function assignments.add(request, server, start, distance, eta, eta_source)
  local sequence = ledger.sequence
  local flags = eta_source
  if server.job ~= sequence then
    flags = flags + ASSIGNMENT_FLAG.NEXT_JOB
  end
  local record = struct.pack(RECORD,
    sequence, distance, server.slot, #request.id, request.id, #server.id, server.id, #start, start,
    request.content, session.now(), eta, flags, request.digest)
  made[sequence - sequence_before] = record
  events.emit(EVENT.ASSIGNMENT, record)

  if eta_source == ETA.AWAITED then -- etas.lua goes by the time.
    writes.set(KEY.REQUESTS, request.id, struct.pack('<dd', sequence, lifetime.now))
  else
    writes.set(KEY.REQUESTS, request.id, struct.pack('<d', sequence))
  end
  if sequence > retention then
    drop_unless_open(sequence - retention)
  end
  return record
end

return assignments
