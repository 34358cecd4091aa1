-- Assignments and events, laid out as in records.py. The latest `retention` of each are kept,
-- and an older assignment for as long as its job is open. Updates have a stream of their own, in which a run
-- of them is one entry under its last one's number.
local keys = require('keys')
local lifetime = require('lifetime')
local servers = require('servers')
local session = require('session')
local writes = require('writes')

local history = {}

local AWAITED, QUEUED = 3, 4
local AWAITED_BYTES = 16
local config, ledger = session.config, session.ledger
local get_sequence, set_sequence = writes.hash(keys.requests)
local sequence_before, events_before = ledger.sequence, ledger.events
local assignments, kinds, records = {}, {}, {} -- This call's assignments and events, in order.

-- Some releases of Redis would write a Lua number as 1e+8, which is no id.
local function id(number)
  return string.format('%d', number)
end

writes.at_flush(function()
  local call, first, moved = redis.call, 1, false
  if #records > 0 then
    require('event_ids').before_writing(events_before + 1)
  end
  for i = 1, #assignments do
    call('XADD', keys.assignments, id(sequence_before + i), 'a', assignments[i])
  end
  for i = 1, #records do
    if kinds[i] ~= 'u' then
      call('XADD', keys.events, id(events_before + i), kinds[i], records[i])
      first = i + 1
    elseif kinds[i + 1] ~= 'u' then
      call('XADD', keys.positions, id(events_before + i), 'u', table.concat(records, '', first, i))
      moved = true
    end
  end
  if ledger.events > config.retention then
    if first > 1 then
      -- The one more is the last that counts as dropped, which tells a reader whether it has missed any.
      call('XTRIM', keys.events, 'MAXLEN', id(config.retention + 1))
    end
    if moved then
      call('XTRIM', keys.positions, 'MINID', id(ledger.events - config.retention + 1))
    end
  end
end)

local function read(sequence)
  local fresh = assignments[sequence - sequence_before]
  return fresh or redis.call('XRANGE', keys.assignments, id(sequence), id(sequence))[1][2][2]
end

local function drop(sequence, request_id)
  set_sequence(request_id, false)
  writes.later('XDEL', keys.assignments, id(sequence))
end

-- Returns an assignment's sequence number, slot, request id and server id, and where the content begins.
function history.unpack(record)
  local sequence, _, slot, request_id, server_id, _, at = struct.unpack('<ddc8Hc0Hc0Hc0', record)
  return sequence, slot, request_id, server_id, at
end

-- An assignment's `server_id`, `eta`, whether it `awaits_eta` from the router, and the `digest` of its terms.
-- Returns nil unless it was made for a request with this one's content.
function history.read_as(record, request)
  local _, _, _, server_id, first = history.unpack(record)
  local after = first + #request.content
  if string.sub(record, first, after - 1) ~= request.content then
    return nil
  elseif after > #record then -- Formats 1 and 2 end here.
    return { server_id = server_id, eta = 0, awaits_eta = false, digest = '' }
  end
  local _, eta, flags, digest_at = struct.unpack('<ddB', record, after)
  local awaits_eta = flags % QUEUED == AWAITED
  return { server_id = server_id, eta = eta, awaits_eta = awaits_eta, digest = string.sub(record, digest_at) }
end

-- The operation that brings an awaited ETA, or with no `estimate` withdraws any, as in etas.py.
function history.set_eta(operation)
  local request_id, token, patience, sequence, estimate = struct.unpack('<Hc0Hc0dc8Hc0', operation, 2)
  local entry = get_sequence(request_id) or ''
  if (token ~= '' and token ~= session.token) or string.sub(entry, 1, 8) ~= sequence then
    return 'D'
  end
  local is_awaited = #entry == AWAITED_BYTES and lifetime.now < struct.unpack('<d', entry, 9) + patience
  if is_awaited or estimate == '' then
    entry = sequence .. estimate
    set_sequence(request_id, entry)
  end
  return 'D' .. entry
end

function history.find(request_id)
  local sequence = get_sequence(request_id)
  return sequence and read((struct.unpack('<d', sequence)))
end

function history.emit(kind, record)
  ledger.events = ledger.events + 1
  kinds[ledger.events - events_before], records[ledger.events - events_before] = kind, record
end

-- `start` is where the server sets off from, and `source` the ETA's.
function history.record(request, server, start, distance, eta, source, queued)
  local sequence, flags = ledger.sequence, source + (queued and QUEUED or 0)
  local record = struct.pack('<ddc8Hc0Hc0Hc0c0ddBc0', sequence, distance, server.slot,
    #request.id, request.id, #server.id, server.id, #start, start, request.content,
    session.now(), eta, flags, request.digest)
  assignments[sequence - sequence_before] = record
  set_sequence(request.id, struct.pack(source == AWAITED and '<dd' or '<d', sequence, lifetime.now))
  history.emit('a', record)

  if sequence > config.retention then
    local old, slot, request_id = history.unpack(read(sequence - config.retention))
    local holder = servers.get(slot)
    if not holder or (holder.job ~= old and (not holder.next or holder.next.job ~= old)) then
      drop(old, request_id)
    end
  end
  return record
end

function history.close_job(sequence, request_id)
  if sequence <= ledger.sequence - config.retention then
    drop(sequence, request_id)
  end
end

return history
