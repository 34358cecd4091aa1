-- What a server has or a request needs, as one text that records.py packs: a number of seats in digits, and
-- then the sorted tags, each between newlines. The usual number of seats is left out.
local tags = {}

-- Returns the digits and the tags, either of which may be ''.
function tags.split(text)
  return string.match(text, '^(%d*)(.*)$')
end

-- Whether a server that has `own` meets a request that needs `wanted`.
function tags.satisfy(own, wanted)
  local seats_wanted, tags_wanted = tags.split(wanted)
  if seats_wanted ~= '' then
    local own_seats = tags.split(own)
    if (tonumber(own_seats) or SHARED.USUAL_SEATS) < tonumber(seats_wanted) then
      return false
    end
  end
  for tag in string.gmatch(tags_wanted, '[^\n]+') do
    if not string.find(own, '\n' .. tag .. '\n', 1, true) then
      return false
    end
  end
  return true
end

return tags
