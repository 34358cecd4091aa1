// In a demo, sends a request from the map to every session shown, and says what came of it.

import { newRequestId, send } from "../data/dispatching.js";
import { sleep } from "../data/repeat.js";
import { html } from "../dom.js";
import { trip } from "../format.js";
import { flatten } from "./flat.js";
import { assignmentMark } from "./marks.js";

const SHOWN_MS = 8000;

function describe({ assignment, problem }, { space }) {
  if (problem) return [html("strong", {}, `${problem.title}. `), problem.detail];
  return ["Sent ", html("bdi", {}, assignment.server_id), `, ${trip(assignment, space)} away`];
}

export class Sender {
  element = html("div.outcome", { role: "status" });
  #latest = null;

  async send(panes, location) {
    const id = (this.#latest = newRequestId());
    const refused = { request: flatten(location, "requests", id), requestId: id, refused: true };
    const show = (lines, outcomes) => {
      if (id !== this.#latest) return;
      this.element.replaceChildren(...lines);
      panes.forEach((pane, index) => {
        const { assignment, problem } = outcomes?.[index] ?? {};
        pane.mark("sent", () => (assignment ? [assignmentMark(assignment)] : problem ? [refused] : []));
      });
    };
    const attempt = ({ watch }) =>
      send(watch, { id, location }).then(
        (assignment) => ({ assignment }),
        (problem) => ({ problem }),
      );
    show([html("p", {}, "Sending…")], null);
    const outcomes = await Promise.all(panes.map(attempt));
    const lines = outcomes.map((outcome, index) => {
      const { session } = panes[index].watch;
      const policy = panes.length > 1 && html("span.policy", {}, session.policy);
      return html(outcome.problem ? "p.refused" : "p", {}, policy, describe(outcome, session));
    });
    show(lines, outcomes);
    await sleep(SHOWN_MS);
    show([], null);
  }
}
