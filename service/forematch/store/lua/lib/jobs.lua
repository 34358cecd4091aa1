-- Gives a server a job, and records all that follows from that. releases.lua ends jobs.
local assignments = require('assignments')
local demand = require('demand')
local eligible = require('eligible')
local log = require('log')
local refusals = require('refusals')
local servers = require('servers')
local session = require('session')

local jobs = {}

local ledger = session.ledger

-- The seconds until the server reaches the request, and their source. An ETA that awaits the router is by
-- speed until then.
local function estimate_eta(request, server, distance)
  local wait = eligible.wait(server)
  local speed = session.speed()
  local eta_by_speed = speed > 0 and wait + distance / speed or 0
  if request.routed then
    local road_seconds = request.road_seconds and request.road_seconds(server)
    if not road_seconds then
      return eta_by_speed, ETA.AWAITED
    elseif road_seconds >= 0 then
      return wait + road_seconds, ETA.ROUTER
    end
  end
  return eta_by_speed, speed > 0 and ETA.SPEED or ETA.NONE
end

-- A request counts as demand once, when it is served or first refused.
local function note_served(request)
  local refusal = refusals.find(request.id)
  if not refusal or refusal.served then
    demand.note_try(request)
  end
  if refusal then
    refusal.served = true
    refusals.save(request.id, refusal)
  end
end

-- The request must be able to have this server. If that is busy, this becomes its next job.
-- Returns the assignment's record, and whether the router's ETA is yet to come.
function jobs.give(request, server, distance)
  local eta, eta_source = estimate_eta(request, server, distance)
  local is_next_job = server.job > 0

  ledger.sequence = ledger.sequence + 1
  if request.restricted or ledger.paused > 0 then
    ledger.filtered = true
  end
  if request.is_offer then
    request.drive_seconds = eta - eligible.wait(server)
  else
    note_served(request)
  end

  if is_next_job then
    server.next = { job = ledger.sequence, request_id = request.id }
    ledger.queued = ledger.queued + 1
  else
    server.job = ledger.sequence
    server.request_id = request.id
    ledger.free = ledger.free - 1
  end
  log.taken(server.slot, servers.save(server))

  local record = assignments.add(request, server, eligible.start(server), distance, eta, eta_source)
  return record, eta_source == ETA.AWAITED
end

return jobs
