// The servers that a quote lists, on a card and on the map.

import { distance, duration } from "../format.js";
import { assignmentMark } from "../map/marks.js";
import { note, table } from "../panel/parts.js";
import { ETA_SOURCES } from "./job.js";

/** A line from each quoted server to the place, with its ETA. */
export function quotedMarks(items, location, request_id) {
  return items.map((item) => {
    const mark = assignmentMark({ ...item, location, request_id });
    return { ...mark, byServer: true, requestId: null };
  });
}

/** With `book`, which takes a server's id, each row has a Send button for those who may write. */
export function quotedTable(items, watch, inspector, book) {
  const maySend = Boolean(book) && inspector.mayWrite;
  const row = ({ server_id, eta, queued, distance: length }) => [
    inspector.link(watch, { server: server_id }),
    (eta == null ? "–" : duration(eta)) + (queued ? "*" : ""),
    distance(length, watch.session.space),
    maySend && inspector.action("Send", () => book(server_id), { "aria-label": `Send ${server_id}` }),
  ];
  const source = ETA_SOURCES[items[0].eta_source];
  const meaning = [
    "Nobody has been sent.",
    watch.session.policy === "guided" && "Servers wanted for later requests rank lower.",
    source && `The ETA is the time to get here, ${source}.`,
    items.some((item) => item.queued) && "* After its present job.",
  ];
  const columns = ["Server", "ETA", "Distance", ...(maySend ? [""] : [])];
  return [table("offers", columns, items.map(row)), note(meaning.filter(Boolean).join(" "))];
}
