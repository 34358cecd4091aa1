-- Locations, points and distances, as in matching/spaces.py. A location is packed doubles; a point is a table
-- of at least three coordinates. The ledger's `form` is 0 for lat/lon, else the dimension, or -1 until known.
local ledger = require('session').ledger

local space = {}

local RADIUS = 6371008.8
space.FLAT = 100 -- Up to this many metres, an arc is within a nanometre of its chord.
local sin, cos, asin, rad, sqrt = math.sin, math.cos, math.asin, math.rad, math.sqrt

function space.axes()
  return math.max(3, ledger.form)
end

function space.embed(location)
  local form = ledger.form
  if form == 0 then
    local lat, lon = struct.unpack('<dd', location)
    lat, lon = rad(lat), rad(lon)
    local ring = RADIUS * cos(lat)
    return { ring * cos(lon), ring * sin(lon), RADIUS * sin(lat) }
  end
  local point = { struct.unpack('<' .. string.rep('d', form), location) }
  point[form + 1] = nil -- The position that struct.unpack appends.
  for axis = form + 1, 3 do
    point[axis] = 0
  end
  return point
end

function space.arc(chord)
  local half = chord / (2 * RADIUS)
  return 2 * RADIUS * asin(half < 1 and half or 1)
end

function space.distance(a, b)
  local sum = 0
  for axis = 1, #a do
    local gap = a[axis] - b[axis]
    sum = sum + gap * gap
  end
  local chord = sqrt(sum)
  return ledger.form == 0 and chord > space.FLAT and space.arc(chord) or chord
end

return space
