// Keeps a copy of one session up to date: reads it, then follows its events.

import { flatten } from "../map/flat.js";
import { call, pages, Problem, serviceTime, sessionPath } from "./api.js";
import { eventBatches } from "./events.js";
import { Fleet } from "./fleet.js";
import { Hindsight } from "./hindsight.js";
import { History, READ_BACK, Readings } from "./history.js";
import { followLists } from "./lists.js";
import { repeat } from "./repeat.js";

const MOST_SAMPLES = 100_000;
const TIMED = { timed: true };
const SURVEY_MS = 15_000;
const IDLE_MS = 1000;

export class Watch {
  /** loading, preparing, failed, live, missing (never seen) or deleted. */
  phase = "loading";
  session = null;
  serversRead = 0;
  /** Rises when the session's history is replaced, or an empty session gets its first location. */
  generation = 0;
  wantsPrices = false;
  wantsReports = false;
  topPrice = 0;

  #signal;
  #onChange;
  #life = null;
  #lastEvent = null;
  /** Whether the events have said that the copy is of another history than the session's. */
  #isSuperseded = false;
  #pricedPlan = null;
  #refreshed = -Infinity;
  #answered = 0;
  #surveyed = -Infinity;
  #troubles = { session: null, events: null };

  constructor(id, { signal, onChange }) {
    Object.assign(this, { id, path: sessionPath(id) });
    this.#signal = signal;
    this.#onChange = onChange;
    repeat(() => this.#refresh(), {
      signal,
      pause: 500,
      onProblem: (problem) => this.#note("session", problem),
    });
  }

  /** The Problem that keeps the copy from being current, if any. */
  get trouble() {
    return this.#troubles.session ?? this.#troubles.events;
  }

  /** The session's clock, in milliseconds. It stands still while the copy is not current. */
  get now() {
    return this.session.now ? Date.parse(this.session.now) : this.trouble ? this.#answered : serviceTime();
  }

  async #refresh() {
    const hasNews = this.phase === "live" && this.#lastEvent > this.session.last_event_id;
    const wasSuperseded = this.#isSuperseded; // Only a description read after that is of the new history.
    const isWanted = hasNews || wasSuperseded || this.phase === "preparing" || this.trouble;
    if (!isWanted && performance.now() < this.#refreshed + IDLE_MS) return;
    this.#refreshed = performance.now();
    const session = await call(this.path, { signal: this.#signal });
    const before = this.session;
    const same = ["created_at", "state", "space"].every((name) => before?.[name] === session[name]);
    this.session = session;
    this.#answered = serviceTime();
    this.#troubles.session = null;
    // Event ids fall only if the store lost writes, and then the copy has what the session has not.
    const hasLostWrites = session.last_event_id < before?.last_event_id;
    if (!same || wasSuperseded || hasLostWrites || this.phase === "deleted") this.#begin();
    if (session.certificate) this.bound.add(session.assigned, session.certificate.bound);
    this.#onChange();
  }

  #note(source, problem) {
    if (problem.code === "session_not_found") {
      this.#life?.abort();
      this.phase = this.session ? "deleted" : "missing";
      this.#troubles = {};
    } else {
      this.#troubles[source] = problem;
    }
    this.#onChange();
  }

  #begin() {
    this.#life?.abort();
    this.#life = new AbortController();
    this.generation++;
    this.#isSuperseded = false;
    this.#troubles = {};
    this.serversRead = 0;
    const { state, certificate } = this.session;
    this.phase = state === "ready" ? "loading" : state;
    if (state !== "ready") return;
    Object.assign(this, { samples: null, cells: null, bound: new Readings(), hindsight: new Hindsight() });
    if (certificate) this.bound.add(0, certificate.reduction_cost + certificate.allowance);
    this.#lastEvent = null;
    const signal = AbortSignal.any([this.#signal, this.#life.signal]);
    this.lists = followLists(this.path, { signal, onChange: this.#onChange, now: () => this.now });
    const onProblem = (problem) => this.#note("events", problem);
    repeat(() => this.#follow(signal), { signal, pause: 200, onProblem });
    repeat(() => this.#tally(signal), { signal, pause: 500, ease: 2 });
    repeat(() => this.#survey(signal), { signal, pause: 1000, ease: 10 });
    repeat(() => this.#judge(signal), { signal, pause: 1000, ease: 10 });
  }

  /** The lists are read after the event number, and replaying an event over a newer list does no harm. */
  async #read(signal) {
    const session = await call(this.path, { signal });
    const fleet = new Fleet();
    const readFleet = async () => {
      for await (const page of pages(`${this.path}/servers`, signal)) {
        page.forEach((server) => fleet.put(server));
        this.serversRead = fleet.servers.size;
        this.#onChange();
      }
    };
    const readList = async (name, most, cursor, query) => {
      const items = [];
      for await (const page of most ? pages(`${this.path}/${name}`, signal, cursor, query) : []) {
        if (items.push(...page) >= most) break;
      }
      return items;
    };
    const back = Math.min(session.assigned, session.retention, READ_BACK);
    const [assignments, samples, cells] = await Promise.all([
      readList("assignments", back, session.assigned - back, TIMED),
      this.samples ? null : readList("samples", MOST_SAMPLES),
      this.cells ?? readList("cells", Infinity),
      readFleet(),
    ]);
    if (signal.aborted) return;
    this.samples ??= samples.map((location, index) => flatten(location, "samples", index));
    Object.assign(this, { fleet, cells, history: new History(session, assignments), phase: "live" });
    this.topPrice = fleet.topPrice();
    this.#pricedPlan = session.replans;
    this.#lastEvent = session.last_event_id;
    this.#onChange();
  }

  async #follow(signal) {
    if (this.#lastEvent === null) await this.#read(signal);
    if (document.hidden) return;
    for await (const batch of eventBatches(this.path, this.#lastEvent, signal)) {
      this.#troubles.events = null;
      for (const { id, kind, data } of batch) {
        if (kind === "end") throw new Problem(data);
        if (kind === "gap") return this.#startOver(data.reason);
        this.#lastEvent = id;
        this.#apply(kind, data);
      }
      this.#onChange();
    }
  }

  /**
   * After falling behind, it is enough to read the lists again. After a restore, a failover or a new session
   * under the id, the samples, cells and reports that were read may be untrue as well.
   */
  #startOver(reason) {
    this.#lastEvent = null;
    if (reason === "past_retention") return;
    this.#isSuperseded = true;
    this.#life.abort();
  }

  #apply(kind, data) {
    if (kind === "assignment") {
      this.fleet.occupy(data);
      this.history.add(data);
    } else if (kind === "server_updated") {
      this.fleet.update(data);
    } else if (kind.startsWith("server_")) {
      this.fleet.put(data);
    }
  }

  async #tally(signal) {
    const { history } = this;
    if (this.phase !== "live" || history.tallied >= history.last) return;
    for await (const page of pages(`${this.path}/assignments`, signal, history.tallied, TIMED)) {
      history.tally(page, page.at(-1)?.sequence ?? history.last);
    }
    this.#onChange();
  }

  get #needsPrices() {
    const { fleet, session } = this;
    if (!this.wantsPrices || session.policy !== "guided") return false;
    return session.replans !== this.#pricedPlan || fleet.unpriced;
  }

  /** No event says that a server has gone stale, or that it has reported again from the same place. */
  get #needsAges() {
    const { max_location_age_seconds, manual_clock } = this.session;
    const age = 1000 * max_location_age_seconds;
    const isDue = manual_clock || performance.now() > this.#surveyed + Math.min(age / 4, SURVEY_MS);
    return age > 0 && isDue && this.fleet.hasSilent(this.now - age);
  }

  /** Reads the fleet again, for what events do not carry. */
  async #survey(signal) {
    if (this.phase !== "live" || !(this.#needsPrices || this.#needsAges)) return;
    const { fleet, session } = this;
    this.#pricedPlan = null;
    fleet.unpriced = false;
    for await (const page of pages(`${this.path}/servers`, signal)) fleet.review(page);
    [this.#pricedPlan, this.#surveyed] = [session.replans, performance.now()];
    this.topPrice = fleet.topPrice();
    this.#onChange();
  }

  async #judge(signal) {
    if (!this.wantsReports || this.phase !== "live") return;
    await this.hindsight.refresh(this.path, this.session.assigned, signal);
    this.#onChange();
  }
}
