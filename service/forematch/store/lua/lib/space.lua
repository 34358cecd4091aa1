-- Locations, points and distances, as in matching/spaces.py. A location is packed doubles; a point is a table
-- of at least two coordinates. The ledger's `form` is a FORM, or else the dimension.
local ledger = require('session').ledger

local space = {}

local FLAT_METRES = 100 -- Up to this length, an arc is within a nanometre of its chord.
local RADIANS_A_DEGREE = 0.017453292519943295

-- Of the origin's latitude. They are worked out at first use, as this call may be the one that settles it.
local sin_origin
local cos_origin

-- Returns metres east, north and up from the Earth's centre, as those directions are at the session's origin.
local function on_sphere(location)
  if not sin_origin then
    sin_origin = math.sin(ledger.origin_lat * RADIANS_A_DEGREE)
    cos_origin = math.cos(ledger.origin_lat * RADIANS_A_DEGREE)
  end
  local lat_degrees, lon_degrees = struct.unpack('<dd', location)
  local lat = lat_degrees * RADIANS_A_DEGREE
  local lon = (lon_degrees - ledger.origin_lon) * RADIANS_A_DEGREE
  local from_axis = SHARED.EARTH_RADIUS * math.cos(lat)
  local along_axis = SHARED.EARTH_RADIUS * math.sin(lat)
  local outward = from_axis * math.cos(lon)
  local east = from_axis * math.sin(lon)
  local north = along_axis * cos_origin - outward * sin_origin
  local up = along_axis * sin_origin + outward * cos_origin
  return east, north, up
end

function space.embed(location)
  local form = ledger.form
  if form == FORM.EARTH then
    local east, north, up = on_sphere(location)
    return { east, north, up }
  elseif form == 1 then
    local along = struct.unpack('<d', location)
    return { along, 0 }
  end
  local point = { struct.unpack('<' .. string.rep('d', form), location) }
  point[form + 1] = nil -- The position that struct.unpack appends.
  return point
end

local function distance_on_earth(point, location)
  local east, north, up = on_sphere(location)
  local east_gap = point[1] - east
  local north_gap = point[2] - north
  local up_gap = point[3] - up
  local chord = math.sqrt(east_gap * east_gap + north_gap * north_gap + up_gap * up_gap)
  if chord <= FLAT_METRES then
    return chord
  end
  local diameter = 2 * SHARED.EARTH_RADIUS
  return diameter * math.asin(math.min(chord / diameter, 1))
end

function space.distance(point, location)
  if ledger.form == FORM.EARTH then
    return distance_on_earth(point, location)
  end
  local other = space.embed(location)
  local square = 0
  for axis = 1, #point do
    local gap = point[axis] - other[axis]
    square = square + gap * gap
  end
  return math.sqrt(square)
end

return space
