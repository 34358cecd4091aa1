// Tells whether two locations are one place to an operator, and which known requests are at a place.

import { place } from "../format.js";
import { DEGREE, wrap } from "../map/flat.js";

/** A phone's position drifts by about this much while its owner stands still. */
const SAME_PLACE_METRES = 25;
const EARTH_RADIUS_METRES = 6_371_000;

/** Euclidean units have no known size, so there two locations are one place if they are written alike. */
export function isSamePlace(one, other) {
  if (Array.isArray(one) || Array.isArray(other)) return place(one) === place(other);
  const north = one.lat - other.lat;
  const east = wrap(one.lon - other.lon) * Math.cos(one.lat * DEGREE);
  return Math.hypot(north, east) * DEGREE * EARTH_RADIUS_METRES <= SAME_PLACE_METRES;
}

/** The ids of the unserved requests at a place, and then of those that were lately assigned there. */
export function requestsAt({ lists, history }, location) {
  const unserved = lists.refusals.items.filter((each) => !each.served);
  const known = [...unserved, ...history.latest.toReversed()];
  const here = known.filter((each) => isSamePlace(each.location, location));
  return [...new Set(here.map((each) => each.request_id))];
}
