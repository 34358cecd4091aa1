// A session's reports. Each can cost the service a solve, so they are asked for sparingly.

import { call } from "./api.js";
import { Readings } from "./history.js";

// No later request brings back a figure that is undefined for one of these reasons.
const FOR_GOOD = ["fleet_changed", "filters_used", "past_retention", "too_many_requests"];

export class Hindsight {
  report = null;
  problem = null;
  greedy = new Readings();
  optimum = new Readings();

  /** Past 10,000 requests only `greedy` is left, and the longer replay is not worth repeating. */
  get isOver() {
    return FOR_GOOD.includes(this.report?.reasons.optimum) || this.problem?.code === "solve_timeout";
  }

  async refresh(path, assigned, signal) {
    if (this.isOver || assigned <= (this.report?.assigned ?? 0)) return;
    try {
      this.report = await call(`${path}/report`, { signal, patient: true });
      this.problem = null;
    } catch (problem) {
      this.problem = problem;
      return;
    }
    const { assigned: sequence, greedy_distance, optimum } = this.report;
    if (greedy_distance !== null) this.greedy.add(sequence, greedy_distance);
    if (optimum !== null) this.optimum.add(sequence, optimum);
  }
}
