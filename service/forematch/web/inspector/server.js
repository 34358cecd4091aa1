// A server: its state, its jobs and the advice for it.

import { readAssignment, readServer, setPaused } from "../data/dispatching.js";
import { html } from "../dom.js";
import { distance, duration, place, timeOfDay } from "../format.js";
import { flatten } from "../map/flat.js";
import { assignmentMark } from "../map/marks.js";
import { badge, figure, nameList, note } from "../panel/parts.js";
import { TERMS } from "../terms.js";
import { due, releaseControl } from "./job.js";

function states({ status, paused, stale }) {
  const names = [status === "busy" && "busy", paused && "paused", stale && "stale"].filter(Boolean);
  const line = (name) => badge(name, ...TERMS[name]);
  return html("div.states", {}, (names.length ? names : ["free"]).map(line));
}

export class Server {
  kind = "Server";
  live = true;

  constructor(watch, name) {
    Object.assign(this, { watch, name });
  }

  /** A job that is past retention has only its id. */
  async read(signal) {
    const server = await readServer(this.watch, this.name, signal);
    const readJob = async (request_id) =>
      request_id != null &&
      ((await readAssignment(this.watch, request_id, signal)) ?? { request_id, server_id: this.name });
    return { server, jobs: await Promise.all([server?.request_id, server?.next_request_id].map(readJob)) };
  }

  marks() {
    if (!this.server) return [];
    const { location } = this.watch.fleet.servers.get(this.name) ?? this.server;
    const server = flatten(location, "servers", this.name);
    const [open, next] = this.jobs.map((job) => job.location && { ...assignmentMark(job), label: null });
    return [{ ...open, server, dashed: false }, next].filter(Boolean);
  }

  #facts() {
    const { session, lists, now } = this.watch;
    const { location, reported_at, tags, next_free, price } = this.server;
    const move = lists.moves.wanted && lists.moves.items.find((each) => each.server_id === this.name);
    const silence = Math.max(0, now - Date.parse(reported_at)) / 1000;
    return [
      figure("Position", place(location)),
      reported_at && figure("Reported", `${duration(silence)} ago`),
      tags.length > 0 && figure("Tags", nameList(tags)),
      next_free && figure("Expects to finish", timeOfDay(Date.parse(next_free.at), session, true)),
      move && figure("Advised move", `${distance(move.distance, session.space)}, to ${place(move.to)}`),
      price > 0 && figure(TERMS.prices[0], distance(price, session.space), { about: TERMS.prices[1] }),
    ];
  }

  #job(job, isNext, inspector) {
    const { watch } = this;
    const about = job.location && `Pickup ${distance(job.distance, watch.session.space)}. ${due(job, watch)}`;
    const link = inspector.link(watch, { request: job.request_id });
    return html(
      "div.job",
      {},
      html("dl.rows", {}, figure(isNext ? "Next job" : "Job", link, { about })),
      releaseControl(this, job, isNext, inspector),
    );
  }

  render(inspector) {
    if (!this.server) return note("This server is no longer in the fleet.");
    const { paused } = this.server;
    const pause = () => setPaused(this.watch, this.name, !paused);
    return [
      html("div.status", {}, states(this.server), inspector.action(paused ? "Resume" : "Pause", pause)),
      html("dl.rows", {}, this.#facts()),
      this.jobs.map((job, index) => job && this.#job(job, index > 0, inspector)),
    ];
  }
}
