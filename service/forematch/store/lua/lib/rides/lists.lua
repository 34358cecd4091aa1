-- The sorted set `ride_lists`, by which rides are found in the order of their booking. All its scores are 0.
-- A member is the name of a list, the ride's number, and its id. A ride is in the list of all rides, in that
-- of its status, and in that of its server. One that is scheduled is also in that of its `pickup_at`, and in
-- that of the rides to review while its review is due.
local state = require('rides/state')
local writes = require('writes')

local lists = {}

local KINDS = 5

-- The names of a ride's lists, with false for each kind that it is not in. Each begins with a LIST or a
-- STATUS.
function lists.of(ride)
  if ride.number == 0 then -- It has not been booked.
    return {}
  end
  local is_scheduled = ride.status == STATUS.SCHEDULED
  return {
    string.char(LIST.ALL),
    string.char(ride.status),
    ride.server_id ~= '' and struct.pack('<BHc0', LIST.OF_SERVER, #ride.server_id, ride.server_id),
    is_scheduled and struct.pack('>Bd', LIST.OF_TIME, ride.pickup_at),
    is_scheduled and ride.review_at == math.huge and string.char(LIST.TO_REVIEW),
  }
end

local function member(list, ride)
  return struct.pack('>c0dc0', list, ride.number, ride.id) -- Big-endian numbers sort as text does.
end

local function count(list, change)
  local number = string.byte(list)
  if state.counts[number] then
    state.counts[number] = state.counts[number] + change
  end
end

-- `before` and `after` come from `lists.of`.
function lists.move(ride, before, after)
  for kind = 1, KINDS do
    if before[kind] ~= after[kind] then
      if before[kind] then
        writes.later('ZREM', KEY.RIDE_LISTS, member(before[kind], ride))
        count(before[kind], -1)
      end
      if after[kind] then
        writes.later('ZADD', KEY.RIDE_LISTS, 0, member(after[kind], ride))
        count(after[kind], 1)
      end
    end
  end
end

-- Takes an ended ride out of its lists. It still counts under its status.
function lists.drop(ride)
  for _, list in ipairs(lists.of(ride)) do
    if list then
      writes.later('ZREM', KEY.RIDE_LISTS, member(list, ride))
    end
  end
end

return lists
