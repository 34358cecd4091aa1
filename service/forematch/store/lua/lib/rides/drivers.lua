-- What it does to a server's rides when it is released, paused or removed.
local changes = require('rides/changes')
local rides = require('rides/rides')
local servers = require('servers')

local drivers = {}

-- As `releases.end_job`. The outcome of a ride's job is also the ride's.
function drivers.release(server, request_id, event, location)
  local ride = rides.of_job(request_id)
  if not ride then
    return changes.end_job(server, request_id, event, location)
  elseif event == EVENT.COMPLETED or ride.status == STATUS.ABOARD then
    local is_at_dropoff = location == '' and event == EVENT.COMPLETED and server.request_id == request_id
    changes.complete(ride, is_at_dropoff and ride.dropoff or location)
  elseif event == EVENT.DECLINED then
    changes.decline(ride, location)
  else
    changes.cancel(ride, location)
  end
  return servers.pack(server)
end

-- The next job goes first, so that it never becomes the open one.
local function withdraw_up_to(server, last_status)
  local held = rides.of_server(server)
  for index = #held, 1, -1 do
    if held[index].status <= last_status then
      changes.withdraw(held[index])
    end
  end
end

-- Returns the server's record.
function drivers.pause(slot)
  local server = servers.get(slot)
  withdraw_up_to(server, STATUS.OFFERED)
  return servers.pack(server)
end

function drivers.leave(server)
  withdraw_up_to(server, STATUS.ACCEPTED)
end

return drivers
