// The lists of a session that no event announces: its forecast, its advised moves, and its refusals.

import { clamp, flatten } from "../map/flat.js";
import { call, pages } from "./api.js";
import { repeat } from "./repeat.js";

const LONGEST_REST_MS = 30_000;

/**
 * Read again while it is `wanted`: once it is a `period` old by either the session's clock or the real one,
 * and after a rest of at least `pause` ms, which is longer the longer that the read took.
 */
class Polled {
  /** A failed read empties it, as what it held goes out of date. */
  items = [];
  problem = null;
  wanted = false;

  #readItems;
  #onChange;
  #readsBegun = 0;
  #readShown = 0;

  constructor(readItems, { pause, period }, { signal, onChange, now }) {
    this.#readItems = readItems;
    this.#onChange = onChange;
    let [due, last] = [0, null];
    const poll = async () => {
      const [started, clock] = [performance.now(), now()];
      const isFresh = last && Math.max(started - last.started, clock - last.clock) < period;
      if (!this.wanted || started < due || isFresh) return;
      await this.#read();
      last = this.problem ? null : { started, clock };
      due = performance.now() + clamp(10 * (performance.now() - started), pause, LONGEST_REST_MS);
    };
    repeat(poll, { signal, pause: 100 });
  }

  /** Reads it now, for a decision that must not rest on an old copy. It throws the Problem if that fails. */
  async refresh() {
    await this.#read();
    if (this.problem) throw this.problem;
  }

  async #read() {
    const turn = ++this.#readsBegun;
    const [items, problem] = await this.#readItems().then(
      (found) => [found, null],
      (failure) => [[], failure],
    );
    if (turn < this.#readShown) return; // A slow answer must not replace a later one.
    this.#readShown = turn;
    if (items.length || this.items.length) this.items = items; // A new list makes the map paint again.
    this.problem = problem;
    this.#onChange();
  }
}

export function followLists(path, options) {
  const { signal } = options;
  let queue = Promise.resolve(); // Two solves at once would have the service start a second process.
  const whole = (name, shape) => async () => {
    const answer = queue.then(() => call(`${path}/${name}`, { signal }));
    queue = answer.catch(() => {});
    return (await answer).items.map(shape);
  };
  const move = (each) => ({ ...each, end: flatten(each.to, "servers", each.server_id) });
  const demand = ({ location, requests }, index) => ({ at: flatten(location, "samples", index), requests });
  const readRefusals = async () => {
    const byId = new Map(); // One that comes meanwhile shifts the pages, and another is then read twice.
    for await (const page of pages(`${path}/refusals`, signal, "", { details: true })) {
      for (const each of page) {
        const at = flatten(each.location, "requests", each.request_id);
        byId.set(each.request_id, { ...each, at, time: Date.parse(each.refused_at) });
      }
    }
    return [...byId.values()];
  };
  return {
    moves: new Polled(whole("moves", move), { pause: 1500, period: 15_000 }, options),
    forecast: new Polled(whole("forecast", demand), { pause: 5000, period: 60_000 }, options),
    refusals: new Polled(readRefusals, { pause: 1000, period: 0 }, options),
  };
}
