// The card of a request that got nobody: why, what it needs, and the servers that could meet that now.

import { asksTheSame, obstacleTo, quoteUnserved, sendUnserved } from "../data/unserved.js";
import { html } from "../dom.js";
import { distance, duration, place, timeOfDay } from "../format.js";
import { badge, figure, nameList, note } from "../panel/parts.js";
import { REASONS, TERMS } from "../terms.js";
import { quotedMarks, quotedTable } from "./quoted.js";

export const firstRefused = ({ time }, session) => figure("First refused", timeOfDay(time, session, true));

function needs({ tags, max_distance, max_eta, server_id, exclude }, session) {
  if (tags == null) return figure("Tags and limits", "Not known");
  const reach = max_distance ?? session.max_distance;
  const about = max_distance == null ? "The session's limit." : null;
  return [
    figure("Tags", tags.length ? nameList(tags) : "None"),
    max_eta != null && figure("Longest wait", duration(max_eta)),
    reach != null && figure("Longest pickup", distance(reach, session.space), { about }),
    server_id != null && figure("Only server", nameList([server_id])),
    exclude?.length !== 0 && figure("Excludes", exclude ? nameList(exclude) : "Not known"),
  ];
}

/** An unserved request's card. It gets the latest `refusal` each time, as a retry may change that. */
export class Unserved {
  /** The last quote: its `items`, and the `refusal` that they suit. */
  #quote = null;

  constructor(watch) {
    this.watch = watch;
  }

  #isQuoted(refusal) {
    return this.#quote !== null && asksTheSame(this.#quote.refusal, refusal);
  }

  marks(refusal) {
    const { at, location, request_id } = refusal;
    const items = this.#isQuoted(refusal) ? this.#quote.items : [];
    const own = { request: at, requestId: request_id, refused: true };
    return [own, ...quotedMarks(items, location, request_id)];
  }

  #servers(refusal, inspector) {
    if (!this.#isQuoted(refusal)) return note("It was tried again with another place or other needs.");
    const { refusal: quoted, items } = this.#quote;
    if (!items.length) return note("No server meets its needs now.");
    const book = async (server_id) => {
      await sendUnserved(this.watch, quoted, server_id);
      inspector.pick(this.watch, { request: quoted.request_id });
    };
    return quotedTable(items, this.watch, inspector, book);
  }

  #controls(refusal, inspector) {
    const obstacle = obstacleTo(refusal);
    if (obstacle) return html("p.obstacle", {}, `No server can be sent from here. ${obstacle}`);
    const ask = async () => {
      this.#quote = await quoteUnserved(this.watch, refusal.request_id);
      inspector.render();
      inspector.scrollToCard();
    };
    return [
      inspector.button(this.#quote ? "Quote again" : "Quote this place", ask),
      this.#quote && html("div.body", {}, this.#servers(refusal, inspector)),
    ];
  }

  render(refusal, inspector) {
    const { session } = this.watch;
    const facts = [
      needs(refusal, session),
      figure("Place", place(refusal.location)),
      firstRefused(refusal, session),
    ];
    return [
      badge("stale", TERMS.refusals[0], REASONS[refusal.reason] ?? "The reason is not known."),
      html("dl.rows", {}, facts),
      this.#controls(refusal, inspector),
    ];
  }
}
