// Finds what is drawn under the pointer. A click on a request's mark must open that request: as a bare
// place, it would be quoted without its tags and limits.

import { stateOf } from "../data/fleet.js";
import { drawnAssignments, isRecentlyUnserved } from "./assignments.js";

const REACH_PIXELS = 9; // To the corner of the largest mark.

/** A pane's nearest `{ server }` or `{ request }`, or null. Of two at one pixel, the first tried wins. */
export function thingAt({ x, y }, { view, watch, stage: { layers, demo } }, marks) {
  let nearest = null;
  let least = REACH_PIXELS ** 2;
  const consider = (kind, id, u, v) => {
    const away = (view.x(u) - x) ** 2 + (view.y(v) - y) ** 2;
    if (away >= least) return;
    nearest = { [kind]: id };
    least = away;
  };
  const { now } = watch;
  for (const refusal of layers.refusals ? watch.lists.refusals.items : []) {
    if (isRecentlyUnserved(refusal, now)) consider("request", refusal.request_id, ...refusal.at);
  }
  for (const server of watch.fleet.servers.values()) {
    if (layers[stateOf(server)]) consider("server", server.id, server.u, server.v);
  }
  for (const { requestId, request } of marks) {
    if (requestId) consider("request", requestId, ...request);
  }
  // A demo's riders are made up, and their many pickups would take the clicks that are meant for the map.
  const pickups = layers.assignments && !demo ? drawnAssignments(view, watch) : [];
  for (const { request_id, to } of pickups.toReversed()) consider("request", request_id, ...to);
  return nearest;
}
