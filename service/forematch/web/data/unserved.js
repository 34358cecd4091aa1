// Quotes and sends for a request that got nobody. Both carry all that its latest try asked for.

import { Problem } from "./api.js";
import { quote, refusalOf, send } from "./dispatching.js";
import { isSamePlace } from "./places.js";

const SERVED = "This request was served meanwhile.";

const nobodySent = (detail) => new Problem({ code: "not_sent", title: "Nobody was sent", detail });

/** A request's tags and limits, under the API's names. */
function needsOf({ tags, max_distance, max_eta, exclude, server_id }) {
  return { tags, max_distance, max_eta, exclude, server_id };
}

const fieldsOf = (refusal) => ({ id: refusal.request_id, location: refusal.location, ...needsOf(refusal) });

/** Why no server may be sent for a listed request, or null if one may. */
export function obstacleTo(refusal) {
  if (!refusal) return "This request is no longer kept.";
  if (refusal.served) return SERVED;
  if (refusal.tags == null) {
    return "An earlier release stored this request without its tags and limits, so a wrong one could go.";
  }
  if (refusal.exclude == null) {
    return "Its list of excluded servers was too long to keep, so one of them could go.";
  }
  return null;
}

/** Whether a quote for one try of a request holds for another. A phone's position drifts between tries. */
export function asksTheSame(one, other) {
  const hasSameNeeds = JSON.stringify(needsOf(one)) === JSON.stringify(needsOf(other));
  return hasSameNeeds && isSamePlace(one.location, other.location);
}

/** The request as it is now, which may be newer than what the page shows. */
async function readLatestTry(watch, id) {
  await watch.lists.refusals.refresh();
  return refusalOf(watch, id);
}

/** Resolves to the quote's `items` and the `refusal` that they suit, or to null if no server may be sent. */
export async function quoteUnserved(watch, id) {
  const refusal = await readLatestTry(watch, id);
  if (obstacleTo(refusal)) return null;
  const { items } = await quote(watch, fieldsOf(refusal));
  return { refusal, items };
}

/**
 * Sends a server from the quote that was made for the refusal `quoted`, or throws a Problem. It goes under
 * the request's own id, so the request gets one server at most, and a retry is answered with that server.
 */
export async function sendUnserved(watch, quoted, server_id) {
  const refusal = await readLatestTry(watch, quoted.request_id);
  const obstacle = obstacleTo(refusal);
  if (obstacle) throw nobodySent(obstacle);
  if (!asksTheSame(quoted, refusal)) throw nobodySent("The quote was for an earlier try.");
  const assignment = await send(watch, { ...fieldsOf(refusal), server_id }).catch((problem) => {
    throw problem.code === "request_id_reused" ? nobodySent(SERVED) : problem;
  });
  if (assignment.server_id !== server_id) throw nobodySent(SERVED);
}
