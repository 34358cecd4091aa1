// Lays locations flat, as [u, v] with v upwards: Mercator in degrees, or the first two coordinates.

export const DEGREE = Math.PI / 180;
const TOP_LATITUDE = 85.0511287798;

/** A line has no second axis, so each kind of point spreads over a lane: [top, depth] as shares of height. */
export const LANES = { samples: [0.16, 0.14], servers: [0.38, 0.22], requests: [0.68, 0.14] };

export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
export const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);
export const mercator = (lat) =>
  Math.asinh(Math.tan(clamp(lat, -TOP_LATITUDE, TOP_LATITUDE) * DEGREE)) / DEGREE;
export const latitude = (v) => Math.atan(Math.sinh(v * DEGREE)) / DEGREE;

/** A share from 0 to 1 that depends only on the name. */
function scatter(name) {
  let hash = 1;
  for (const character of String(name)) {
    hash = Math.imul(hash ^ character.codePointAt(0), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return (hash >>> 0) / 2 ** 32;
}

export function flatten(location, lane, name) {
  if (!Array.isArray(location)) return [location.lon, mercator(location.lat)];
  return [location[0], location[1] ?? LANES[lane][0] + LANES[lane][1] * scatter(name)];
}
