// A session's latest assignments, and its running total after each.

export const LATEST = 200;
export const READ_BACK = 20_000;
const MOST_TOTALS = 400_000;

export class History {
  /** Oldest first. `arrived` is when the page heard of one, if it did so as it happened. */
  latest = [];

  /** Works back from the session's total, so the curve is right even if early assignments are gone. */
  constructor({ assigned, total_distance }, assignments) {
    const bySequence = new Map(assignments.map((assignment) => [assignment.sequence, assignment]));
    this.first = assigned;
    this.totals = [total_distance];
    for (let each; (each = bySequence.get(this.first)); this.first--) {
      this.totals.push(this.first === 1 ? 0 : Math.max(0, this.totals.at(-1) - each.distance));
      if (this.latest.length < LATEST) this.latest.unshift(each);
    }
    this.totals.reverse();
  }

  get last() {
    return this.first + this.totals.length - 1;
  }

  totalAt(sequence) {
    return this.totals[sequence - this.first];
  }

  add(assignment) {
    this.totals.push(this.totals.at(-1) + assignment.distance);
    if (this.latest.push({ ...assignment, arrived: performance.now() }) > LATEST) this.latest.shift();
    if (this.totals.length > MOST_TOTALS) this.first += this.totals.splice(0, MOST_TOTALS / 2).length;
  }

  /** Up to 300 evenly spaced [sequence, total] pairs. */
  curve(from = this.first, to = this.last) {
    const steps = Math.min(299, to - from);
    return Array.from({ length: steps + 1 }, (_, step) => {
      const sequence = from + Math.round((step * (to - from)) / (steps || 1));
      return [sequence, this.totalAt(sequence)];
    });
  }
}

/** [sequence, value] readings of a figure for which the service keeps no history. */
export class Readings {
  points = [];

  add(sequence, value) {
    if (this.points.at(-1)?.[0] === sequence) this.points.pop();
    this.points.push([sequence, value]);
    if (this.points.length > 600) this.points = this.points.filter((_, index) => index % 2 === 0);
  }
}
