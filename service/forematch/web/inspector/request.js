// A request: the server that it got and whether the job is still open, or why it got none.

import { readAssignment, readServer, refusalOf } from "../data/dispatching.js";
import { html } from "../dom.js";
import { distance, duration, place, timeOfDay } from "../format.js";
import { assignmentMark } from "../map/marks.js";
import { badge, figure, note } from "../panel/parts.js";
import { due, ETA_SOURCES, releaseControl } from "./job.js";
import { firstRefused, Unserved } from "./unserved.js";

const STATES = {
  busy: ["Open", "Its server is on this job."],
  next: ["Queued", "Its server has another job to finish first."],
  ended: ["Ended", "Its server has been released from it."],
  stale: ["Server gone", "Its server has left the fleet. The job is open unless it was released."],
};

export class Request {
  kind = "Request";
  live = true;
  #unserved;

  constructor(watch, name) {
    Object.assign(this, { watch, name });
    this.#unserved = new Unserved(watch);
  }

  /** The refusal is taken first, so if it says `served` and there is no job, the job is past retention. */
  async read(signal) {
    const { watch, name } = this;
    const { problem } = watch.lists.refusals;
    const refusal = refusalOf(watch, name);
    const job = await readAssignment(watch, name, signal);
    if (!job && problem) throw problem;
    return { job, refusal, server: await readServer(watch, job?.server_id, signal) };
  }

  get #isUnserved() {
    return !this.job && Boolean(this.refusal) && !this.refusal.served;
  }

  marks() {
    if (this.#isUnserved) return this.#unserved.marks(this.refusal);
    return this.job ? [assignmentMark(this.job)] : [];
  }

  get #state() {
    if (!this.server) return "stale";
    const { request_id, next_request_id } = this.server;
    return request_id === this.name ? "busy" : next_request_id === this.name ? "next" : "ended";
  }

  render(inspector) {
    const { job, refusal, watch } = this;
    if (this.#isUnserved) return this.#unserved.render(refusal, inspector);
    if (!job) return note("This request is no longer kept.");
    const [state, { session }] = [this.#state, watch];
    const about = [
      `The time to get there, ${ETA_SOURCES[job.eta_source]}. `,
      state !== "ended" && due(job, watch),
    ];
    const facts = [
      figure("Server", inspector.link(watch, { server: job.server_id })),
      figure("Place", place(job.location)),
      refusal && firstRefused(refusal, session),
      job.assigned_at && figure("Assigned", timeOfDay(Date.parse(job.assigned_at), session, true)),
      figure("Pickup distance", distance(job.distance, session.space)),
      job.eta != null && figure("ETA", duration(job.eta), { about }),
    ];
    return [
      badge(state, ...STATES[state]),
      html("dl.rows", {}, facts),
      state !== "ended" && releaseControl(this, job, state === "next", inspector),
    ];
  }
}
