-- Marks the forecast's entries with their requests' tags, and lists the sets of tags that were last marked,
-- so that a reader can tell what each mark stands for. demand.py gives the layout.
local writes = require('writes')

local tag_marks = {}

local MOST_SETS = 64
local MOST_BYTES = 16384

-- Puts these tags first in the list, and lets the sets that no longer fit fall off its end.
local function list_first(tags)
  local listed = writes.get(KEY.DEMAND, 'tags') or ''
  local first = struct.pack('<Hc0', #tags, tags)
  if string.sub(listed, 1, #first) == first then
    return
  end
  local sets = { first }
  local at = 1
  while at <= #listed and at + #first <= MOST_BYTES and #sets < MOST_SETS do
    local other, next_at = struct.unpack('<Hc0', listed, at)
    if other ~= tags then
      sets[#sets + 1] = string.sub(listed, at, next_at - 1)
    end
    at = next_at
  end
  writes.set(KEY.DEMAND, 'tags', table.concat(sets))
end

-- Returns a packed weight with the mark of these tags in place of its four lowest bytes.
function tag_marks.mark(packed_weight, tags)
  list_first(tags)
  local mark = tonumber(string.sub(redis.sha1hex(tags), 1, 8), 16)
  return struct.pack('<I4', mark) .. string.sub(packed_weight, 5)
end

return tag_marks
