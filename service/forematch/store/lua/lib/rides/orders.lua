-- The operations by which a worker tells idle servers where to drive, as rides/orders.py packs them.
local rides = require('rides/rides')
local servers = require('servers')
local session = require('session')
local writes = require('writes')

local orders = {}

-- A server's slot, since when the worker saw it idle, where it is to go or '', and how far that is.
local ORDER = '<c8dHc0d'
local ITEM = '<Hc0Hc0d' -- The same in the event, with the server's id for the first two.
local WORK_AN_ORDER = 10

-- Passes on the orders of those servers that have had no offer while the moves were worked out.
function orders.announce(operation)
  local items = {}
  local at = 2
  while at <= #operation do
    local slot, idle_since, goal, distance
    slot, idle_since, goal, distance, at = struct.unpack(ORDER, operation, at)
    local server = servers.get(slot)
    if server and server.job == 0 and server.idle_since == idle_since then
      items[#items + 1] = struct.pack(ITEM, #server.id, server.id, #goal, goal, distance)
    end
    session.work = session.work + WORK_AN_ORDER
  end
  if #items > 0 then
    rides.emit(EVENT.MOVES, string.char(session.ledger.form) .. table.concat(items))
  end
  return OUTCOME.DONE
end

-- Keeps what the next minute's worker needs to know of the orders in force.
function orders.remember(operation)
  writes.set(KEY.RIDE_INDEX, RIDE.ORDERS_FIELD, string.sub(operation, 2))
  return OUTCOME.DONE
end

return orders
