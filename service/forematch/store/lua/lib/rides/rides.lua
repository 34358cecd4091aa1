-- Finds and stores rides. The hash `rides` has their records by id. The hash `ride_index` has a ride's id
-- under the request id of its job, and under its place among the ended rides, of which `retention` are kept.
local duties = require('rides/duties')
local events = require('events')
local lists = require('rides/lists')
local records = require('rides/records')
local session = require('session')
local state = require('rides/state')
local tally = require('rides/tally')
local timers = require('rides/timers')
local writes = require('writes')

local rides = {}

local JOB = 'j'
local ENDING = 'e'
local BYTES_A_UNIT_OF_WORK = 20
local WORK_A_RIDE = 40

-- Notes how a ride is stored, so that `save` can tell what has changed.
local function as_stored(ride, its_lists)
  ride.stored = { status = ride.status, request_id = ride.request_id, lists = its_lists or lists.of(ride) }
  return ride
end

function rides.new(id)
  return as_stored(records.new(id))
end

-- The ride with this id, if there is one. Each call gives a copy of its own. One whose `number` is 0 has not
-- been booked, and only remembers that its id was cancelled.
function rides.find(id)
  local packed = writes.get(KEY.RIDES, id)
  return packed and as_stored(records.unpack(packed))
end

-- The same, unless the ride has changed since a worker read it at this version.
function rides.find_unchanged(id, version)
  local ride = rides.find(id)
  return ride and ride.version == version and ride
end

-- The ride whose job has this request id, if there is one.
function rides.of_job(request_id)
  local id = request_id ~= '' and writes.get(KEY.RIDE_INDEX, JOB .. request_id)
  return id and rides.find(id)
end

-- The rides of a server's open job and its next, in that order.
function rides.of_server(server)
  local held = {}
  held[#held + 1] = rides.of_job(server.request_id) or nil
  held[#held + 1] = server.next and rides.of_job(server.next.request_id) or nil
  return held
end

function rides.has_ended(ride)
  return ride.status > STATUS.ABOARD
end

local function job_of(status, request_id)
  return status <= STATUS.ABOARD and request_id or ''
end

local function index_job(ride)
  local old_job = job_of(ride.stored.status, ride.stored.request_id)
  local new_job = job_of(ride.status, ride.request_id)
  if old_job ~= new_job and old_job ~= '' then
    writes.set(KEY.RIDE_INDEX, JOB .. old_job, false)
  end
  if old_job ~= new_job and new_job ~= '' then
    writes.set(KEY.RIDE_INDEX, JOB .. new_job, ride.id)
  end
end

local function drop_ended(ending)
  local field = ENDING .. writes.integer(ending)
  local ride = rides.find(writes.get(KEY.RIDE_INDEX, field))
  writes.set(KEY.RIDE_INDEX, field, false)
  if ride and ride.ending == ending then -- An id that was cancelled and then booked has ended twice.
    writes.set(KEY.RIDES, ride.id, false)
    lists.drop(ride)
  end
end

local function note_ending(ride)
  state.ended = state.ended + 1
  ride.ending = state.ended
  writes.set(KEY.RIDE_INDEX, ENDING .. writes.integer(ride.ending), ride.id)
  if state.ended > session.config.retention then
    drop_ended(state.ended - session.config.retention)
  end
end

-- Stores a change that readers need not hear of. Returns the record.
function rides.save(ride)
  if rides.has_ended(ride) and ride.ending == 0 then
    note_ending(ride)
  end
  index_job(ride)
  local its_lists = lists.of(ride)
  lists.move(ride, ride.stored.lists, its_lists)
  timers.set(ride)
  as_stored(ride, its_lists)

  local record = records.pack(ride)
  writes.set(KEY.RIDES, ride.id, record)
  session.work = session.work + WORK_A_RIDE + #record / BYTES_A_UNIT_OF_WORK
  return record
end

-- `kind` is the EVENT of a ride, of stops or of moves.
function rides.emit(kind, record)
  session.ledger.ride_events = session.ledger.ride_events + 1
  events.emit(kind, record)
end

-- Stores the ride's next version, and tells readers of it.
function rides.announce(ride)
  if ride.status ~= ride.stored.status then
    tally.add(FIGURE.STATUS, ride.status)
  end
  ride.version = ride.version + 1
  rides.emit(EVENT.RIDE, rides.save(ride))
  duties.note_activity()
end

return rides
