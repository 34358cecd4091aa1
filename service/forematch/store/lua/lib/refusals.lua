-- The hash `refused`, which has a refusal for the id of each request that got nobody. refusals.py gives the
-- layout, and unserved.lua adds to it.
--
--   time        Of the id's first refusal, in Unix milliseconds.
--   served      Whether it has since been assigned.
--   packed_try  Its latest try, or '' for a refusal from format 3.
local writes = require('writes')

local refusals = {}

local HEAD = '<dB' -- `time` and `served`.

-- Most sessions have none, and this spares them a look for each request.
local may_have_any = redis.call('EXISTS', KEY.REFUSALS) == 1

function refusals.unpack(stored)
  local time, served, try_at = struct.unpack(HEAD, stored)
  return { time = time, served = served == 1, packed_try = string.sub(stored, try_at) }
end

function refusals.find(request_id)
  local stored = may_have_any and writes.get(KEY.REFUSED, request_id)
  if not stored then
    return nil
  end
  return refusals.unpack(stored)
end

function refusals.pack(refusal)
  return struct.pack(HEAD, refusal.time, refusal.served and 1 or 0) .. refusal.packed_try
end

function refusals.save(request_id, refusal)
  may_have_any = true
  writes.set(KEY.REFUSED, request_id, refusals.pack(refusal))
end

return refusals
