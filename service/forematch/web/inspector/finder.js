// The search box. It takes an id, or failing that a place, or failing that part of an id.

import { readAssignment, readServer, refusalOf } from "../data/dispatching.js";
import { html, refill } from "../dom.js";
import { failure, note } from "../panel/parts.js";

const LABEL = "Find a server or request by id";
const SUGGESTED = 6;

/** The location that a text such as "40.75, -73.99" names, or null. */
function parsePlace(text, { space, dimension }) {
  const numbers = text
    .trim()
    .replaceAll("−", "-")
    .split(/[\s,]+/)
    .map(Number);
  const geographic = space === "geographic";
  if (!text.trim() || numbers.length !== (geographic ? 2 : dimension)) return null;
  if (!numbers.every(Number.isFinite)) return null;
  return geographic ? { lat: numbers[0], lon: numbers[1] } : numbers;
}

function noMatch(text, watch, inspector) {
  const wanted = text.toLowerCase();
  const alike = (ids) => ids.filter((id) => id.toLowerCase().includes(wanted)).slice(0, SUGGESTED);
  const requests = [...watch.lists.refusals.items, ...watch.history.latest];
  const requestIds = new Set(requests.map((each) => each.request_id));
  const suggestions = [
    ...alike([...watch.fleet.servers.keys()]).map((server) => ({ server })),
    ...alike([...requestIds]).map((request) => ({ request })),
  ].slice(0, SUGGESTED);
  const links = suggestions.map((what) => inspector.link(watch, what));
  const why = links.length ? "These are like it:" : "Old requests are not kept.";
  return [note(`No server or request has that id. ${why}`), html("div.suggestions", {}, links)];
}

export class Finder {
  #searches = 0;
  #said = html("div.said", { role: "status" });
  input = html("input", {
    type: "search",
    placeholder: LABEL,
    "aria-label": LABEL,
    "aria-keyshortcuts": "/",
    autocomplete: "off",
    spellcheck: "false",
    oninput: () => this.say(),
  });

  constructor(inspector) {
    this.inspector = inspector;
    const onsubmit = (event) => {
      event.preventDefault();
      if (this.input.value) this.#find(this.input.value);
    };
    const hint = note("Or click a server, or any place for a quote.");
    this.element = html("form.finder", { role: "search", onsubmit }, this.input, hint, this.#said);
  }

  /** Replaces what stands under the box, and drops any search that is under way. */
  say(...content) {
    this.#searches++;
    refill(this.#said, content);
  }

  /** Looks in each session shown. Spaces around the text may be part of the id, or of a paste. */
  async #lookUp(text) {
    for (const watch of this.inspector.stage.watches) {
      await watch.lists.refusals.refresh(); // An id that was refused just now must not be taken for a place.
      for (const id of new Set([text, text.trim() || text])) {
        const [server, job] = await Promise.all([readServer(watch, id), readAssignment(watch, id)]);
        const request = job ?? refusalOf(watch, id);
        if (server || request) return { watch, id, server, request };
      }
    }
    return {};
  }

  async #find(text) {
    const [search, { inspector }] = [++this.#searches, this];
    const { watch, id, server, request, problem } = await this.#lookUp(text).catch((problem) => ({
      problem,
    }));
    if (search !== this.#searches) return;
    const [first] = inspector.stage.watches;
    const location = parsePlace(text, first.session);
    if (problem) this.say(failure(problem));
    else if (watch) inspector.pick(watch, server ? { server: id } : { request: id });
    else if (location) inspector.pick(first, { location });
    else this.say(noMatch(text.trim(), first, inspector));
    if (server && request)
      this.say(note(["There is also a request ", inspector.link(watch, { request: id }), "."]));
  }
}
