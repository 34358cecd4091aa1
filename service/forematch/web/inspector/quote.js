// A place: who could be sent there for a new request and how soon, before anybody is.

import { newRequestId, quote, send } from "../data/dispatching.js";
import { requestsAt } from "../data/places.js";
import { html } from "../dom.js";
import { place } from "../format.js";
import { flatten } from "../map/flat.js";
import { note } from "../panel/parts.js";
import { quotedMarks, quotedTable } from "./quoted.js";

const MOST_REQUESTS_LINKED = 6;

function parseTags(text) {
  const tags = text.split(",").map((tag) => tag.trim());
  return tags.filter(Boolean);
}

export class Quote {
  kind = "Quote";
  /** Rows that changed by themselves could change under the pointer. */
  live = false;
  /** One for all its buttons, so that a quote sends one server at most. */
  #id = newRequestId();
  /** The tags in the box. The quote that is shown was made for `fields.tags`. */
  #typedTags = [];
  /** Whether the operator has said that this is none of the requests that are known at the place. */
  #isNewRequest = false;

  constructor(watch, location) {
    Object.assign(this, { watch, location, name: place(location) });
  }

  async read(signal) {
    const { watch, location } = this;
    const fields = { location, tags: this.#typedTags };
    const [{ items }] = await Promise.all([quote(watch, fields, signal), watch.lists.refusals.refresh()]);
    const knownIds = requestsAt(watch, location).filter((id) => id !== this.#id);
    return { fields, items, knownIds };
  }

  marks() {
    const { items, location } = this;
    return [{ request: flatten(location, "requests", this.#id) }, ...quotedMarks(items, location, this.#id)];
  }

  /** A server sent from here would come without a known request's tags and limits, and as its second. */
  get #mayBeKnown() {
    return this.knownIds.length > 0 && !this.#isNewRequest;
  }

  #knownRequests(inspector) {
    const link = (request) => inspector.link(this.watch, { request });
    const confirm = async () => {
      this.#isNewRequest = true;
    };
    return html(
      "div.known",
      {},
      note("There is already a request at this place. Open it to see its server, or to send one."),
      html("div.suggestions", {}, this.knownIds.slice(0, MOST_REQUESTS_LINKED).map(link)),
      inspector.action("This is a new request", confirm),
    );
  }

  #servers(inspector) {
    const { watch, fields, items } = this;
    if (String(fields.tags) !== String(this.#typedTags)) return note("Quote again for these tags.");
    if (!items.length) return note("No server could be sent here now.");
    const book = async (server_id) => {
      const { request_id } = await send(watch, { ...fields, id: this.#id, server_id });
      inspector.pick(watch, { request: request_id });
    };
    return quotedTable(items, watch, inspector, this.#mayBeKnown ? null : book);
  }

  render(inspector) {
    const oninput = (event) => {
      this.#typedTags = parseTags(event.target.value);
      inspector.render();
    };
    const onsubmit = (event) => {
      event.preventDefault();
      inspector.read();
    };
    const label = "Tags it needs";
    const tags = html("input", { type: "text", placeholder: label, "aria-label": label, oninput });
    return [
      html("div.body", {}, this.#mayBeKnown && this.#knownRequests(inspector), this.#servers(inspector)),
      html("form.actions", { onsubmit }, tags, html("button.button", {}, "Quote again")),
    ];
  }
}
