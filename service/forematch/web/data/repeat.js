// Work that goes on for as long as a view is open, and rests while its tab is hidden.

import { Problem } from "./api.js";

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const shown = () =>
  new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));

/**
 * Runs `step` again and again, never twice at once, until `signal` aborts. It rests `pause` ms in between,
 * or `ease` times as long as the step took if that is longer, so that costly reads spare the service.
 */
export async function repeat(step, { signal, pause, ease = 0, onProblem = () => {} }) {
  while (!signal.aborted) {
    const started = performance.now();
    let rest = pause;
    try {
      await step();
      rest = Math.max(pause, ease * (performance.now() - started));
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      if (!signal.aborted) onProblem(error);
      rest = Math.max(pause, 1000);
    }
    await sleep(rest);
    while (document.hidden) await shown();
  }
}
