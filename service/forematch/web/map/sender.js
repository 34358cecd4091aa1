// Sends a request from the map to every session shown, and says what came of it.

import { call } from "../data/api.js";
import { sleep } from "../data/repeat.js";
import { html } from "../dom.js";
import { distance } from "../format.js";

const SHOWN_MS = 8000;
const ATTEMPTS = 3;
const IN_DOUBT = ["unreachable", "store_unavailable", "not_replicated"];

function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(6));
  return `map-${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

/** A repeat has the same id, so a lost answer cannot take a second server. */
async function request(body) {
  for (let attempt = 1; ; attempt++) {
    try {
      return { assignment: await call("requests", { body }) };
    } catch (problem) {
      if (attempt === ATTEMPTS || !IN_DOUBT.includes(problem.code)) return { problem };
      await sleep(400);
    }
  }
}

function describe({ assignment, problem }, { space }) {
  if (assignment)
    return ["Sent ", html("bdi", {}, assignment.server_id), `, ${distance(assignment.distance, space)} away`];
  const doubt = IN_DOUBT.includes(problem.code) && "The request may or may not have been assigned.";
  return [html("strong", {}, `${problem.title}. `), doubt || problem.detail];
}

export class Sender {
  element = html("div.outcome", { role: "status" });
  #latest = null;

  async send(panes, point, location) {
    const id = (this.#latest = newId());
    const show = (lines, outcomes) => {
      if (id !== this.#latest) return;
      this.element.replaceChildren(...lines);
      panes.forEach((pane, index) => {
        pane.ownRequest = outcomes && { point, assignment: outcomes[index].assignment };
        pane.update();
      });
    };
    show([html("p", {}, "Sending…")], null);
    const outcomes = await Promise.all(
      panes.map(({ watch }) => request({ session_id: watch.id, id, location })),
    );
    const lines = panes.map(({ watch: { session } }, index) => {
      const policy = panes.length > 1 && html("span.policy", {}, session.policy);
      return html(
        outcomes[index].problem ? "p.refused" : "p",
        {},
        policy,
        describe(outcomes[index], session),
      );
    });
    show(lines, outcomes);
    await sleep(SHOWN_MS);
    show([], null);
  }
}
