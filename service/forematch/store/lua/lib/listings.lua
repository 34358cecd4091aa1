-- The sorted set `refusals`, which lists refused requests in order, and decides how long they are kept.
-- A *listing* is a form, a location and a request's id, of which only format 3 fills in the first two.
local writes = require('writes')

local listings = {}

local MOST_KEPT = 5000
local HEAD = '<BHc0' -- The form and the location.
local EMPTY_HEAD = '\0\0\0'

local added = {} -- This call's listings, in order.

function listings.request_id(listing)
  local _, _, id_at = struct.unpack(HEAD, listing)
  return string.sub(listing, id_at)
end

function listings.add(request_id)
  added[#added + 1] = EMPTY_HEAD .. request_id
end

local function drop_the_oldest()
  for _, listing in ipairs(redis.call('ZRANGE', KEY.REFUSALS, 0, -MOST_KEPT - 1)) do
    redis.call('ZREM', KEY.REFUSALS, listing)
    local request_id = listings.request_id(listing)
    -- An id that format 3 listed may have been listed again since.
    if not redis.call('ZSCORE', KEY.REFUSALS, EMPTY_HEAD .. request_id) then
      require('overflow').keep(request_id)
      writes.set(KEY.REFUSED, request_id, false)
    end
  end
end

writes.at_flush(function()
  if #added == 0 then
    return
  end
  local _, newest_score = unpack(redis.call('ZRANGE', KEY.REFUSALS, -1, -1, 'WITHSCORES'))
  local score = tonumber(newest_score or 0)
  for index = 1, #added do
    redis.call('ZADD', KEY.REFUSALS, string.format('%.3f', score + index), added[index])
  end
  drop_the_oldest()
end)

return listings
