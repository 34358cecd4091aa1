// Shows a server, a request or a place, and carries out what the operator asks of it.

import { repeat } from "../data/repeat.js";
import { html, icon, refill } from "../dom.js";
import { failure, note } from "../panel/parts.js";
import { Finder } from "./finder.js";
import { Quote } from "./quote.js";
import { Request } from "./request.js";
import { Server } from "./server.js";

const REREAD_MS = 1000;

/**
 * A subject has a `watch`, a `kind` and a `name`. It can `read(signal)` itself, and then `render(inspector)`
 * and give its `marks()`. One that is `live` is read again and again.
 */
export class Inspector {
  #subject = null;
  #shown = new AbortController();
  #closed = new AbortController();
  #problems = {};
  #acting = false;
  #finder = new Finder(this);
  #card = html("section.card.inspector", { "aria-label": "Selection", tabindex: -1 });

  constructor(stage, mayWrite) {
    Object.assign(this, { stage, mayWrite });
    stage.onPick = (watch, what) => this.pick(watch, what);
    this.elements = [this.#finder.element, this.#card];
    addEventListener("keydown", (event) => this.#press(event), { signal: this.#closed.signal });
  }

  #press(event) {
    if (event.key === "Escape") this.#show(null);
    if (event.key !== "/" || event.target.matches("[type=search], [type=text]")) return;
    event.preventDefault();
    this.#finder.input.select();
    this.#finder.input.focus();
  }

  /** `what` is `{ server }` or `{ request }`, each an id, or `{ location }`. */
  pick(watch, { server, request, location }) {
    this.#finder.say();
    if (location) this.#show(new Quote(watch, location));
    else this.#show(server === undefined ? new Request(watch, request) : new Server(watch, server));
  }

  link(watch, what) {
    const id = what.server ?? what.request;
    const onclick = () => this.pick(watch, what);
    return html("button.link", { type: "button", title: id, onclick }, html("bdi", {}, id));
  }

  /** A button that leads to a write, which a read-only key does not get. */
  action(label, work, attributes) {
    return this.mayWrite && this.button(label, work, attributes);
  }

  /** Only one button's `work` is under way at a time, and the subject is read after it. */
  button(label, work, attributes = {}) {
    const [subject, { signal }] = [this.#subject, this.#shown];
    const onclick = async ({ detail }) => {
      // A double click's second may land on what the first brought up.
      if (this.#acting || detail > 1) return;
      this.#acting = true;
      this.#problems = {};
      this.render();
      const problem = await work().then(
        () => null,
        (error) => error,
      );
      this.#acting = false;
      if (problem && signal.aborted) this.#finder.say(failure(problem));
      if (signal.aborted) return this.render();
      this.#problems.work = problem;
      return this.read(subject, signal);
    };
    return html("button.button", { onclick, "aria-disabled": String(this.#acting), ...attributes }, label);
  }

  #show(subject) {
    const hadFocus = this.#card.contains(document.activeElement);
    this.#shown.abort();
    this.#shown = new AbortController();
    [this.#subject, this.#problems] = [subject, {}];
    this.#card.replaceChildren();
    this.render();
    if (hadFocus) (subject ? this.#card : this.#finder.input).focus({ preventScroll: true });
    if (!subject) return;
    const { signal } = this.#shown;
    let isFirst = true;
    const read = async () => {
      if (!isFirst && !subject.live) return;
      await this.read(subject, signal);
      if (isFirst && !signal.aborted) this.#reveal(subject);
      isFirst = false;
    };
    repeat(read, { signal, pause: REREAD_MS });
  }

  #reveal(subject) {
    const [mark] = subject.isRead ? subject.marks() : [];
    if (mark) this.stage.reveal(mark.server ?? mark.request);
    this.scrollToCard();
  }

  scrollToCard() {
    this.#card.scrollIntoView({ block: "nearest" });
  }

  async read(subject = this.#subject, signal = this.#shown.signal) {
    const turn = (subject.turn = (subject.turn ?? 0) + 1); // A slow answer must not replace a later one.
    const [found, problem] = await subject.read(signal).then(
      (each) => [each],
      (error) => [null, error],
    );
    if (signal.aborted || turn !== subject.turn) return;
    if (found) Object.assign(subject, found, { isRead: true });
    this.#problems.read = problem;
    this.render();
  }

  render() {
    const subject = this.#subject;
    for (const pane of this.stage.panes) {
      pane.mark("picked", () => (subject?.isRead && subject.watch === pane.watch ? subject.marks() : []));
    }
    if (!subject) return;
    const { kind, name, watch } = subject;
    const where = this.stage.watches.length > 1 ? ` under ${watch.session.policy}` : "";
    const problem = this.#problems.work ?? this.#problems.read;
    const onclick = () => this.#show(null);
    refill(
      this.#card,
      html(
        "header",
        {},
        html("h2", {}, html("small", {}, kind + where), html("bdi", {}, name)),
        html("button.close", { "aria-label": "Close", onclick }, icon("M6 6l12 12M18 6 6 18")),
      ),
      html("div.body", {}, subject.isRead ? subject.render(this) : !problem && note("Reading…")),
      problem && failure(problem),
    );
  }

  close() {
    this.#shown.abort();
    this.#closed.abort();
  }
}
