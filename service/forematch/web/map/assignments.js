// Draws the latest assignments, each as a line that runs from the server to its request.

import { LATEST } from "../data/history.js";
import { duration } from "../format.js";
import { clamp } from "./flat.js";
import { circle, lineBetween, strokeLine } from "./strokes.js";

const TRAVEL_MS = 600;
const FEWEST = 40; // Also the most on a line, where they all cross the same lanes.
const LABELLED = 5;
const REFUSAL_SHOWN_MS = 15 * 60_000;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export const isRecentlyUnserved = ({ served, time }, now) => !served && time > now - REFUSAL_SHOWN_MS;

const mostDrawn = (view, fleet) => (view.line ? FEWEST : clamp(fleet.servers.size >> 3, FEWEST, LATEST));

/** The assignments that the map shows, oldest first. */
export const drawnAssignments = (view, { history, fleet }) => history.latest.slice(-mostDrawn(view, fleet));

/** Returns whether any is still on its way, and so needs another frame. */
export function drawAssignments(context, view, watch, palette) {
  const shown = mostDrawn(view, watch.fleet);
  const latest = drawnAssignments(view, watch);
  const now = performance.now();
  let moving = false;
  Object.assign(context, { strokeStyle: palette.assignment, fillStyle: palette.assignment, lineWidth: 1.4 });
  latest.forEach(({ from, to, arrived, queued }, index) => {
    const [fromX, fromY, x, y] = lineBetween(view, from, to);
    const progress = arrived && !stillness.matches ? clamp((now - arrived) / TRAVEL_MS, 0, 1) : 1;
    const along = 1 - (1 - progress) ** 3;
    context.globalAlpha = 0.12 + 0.88 * (1 - (latest.length - 1 - index) / shown) ** 2;
    strokeLine(context, [fromX, fromY, fromX + (x - fromX) * along, fromY + (y - fromY) * along], queued);
    context.fillRect(x - 2, y - 2, 4, 4);
    if (progress < 1) {
      moving = true;
      context.globalAlpha *= 0.6 * (1 - progress);
      circle(context, x, y, 3 + 9 * along);
      context.stroke();
    }
  });
  context.globalAlpha = 1;
  return moving;
}

/** A triangle for each request that has lately got nobody. */
export function drawRefusals(context, view, { lists, now }, palette) {
  context.fillStyle = palette.bad;
  for (const { at } of lists.refusals.items
    .filter((each) => isRecentlyUnserved(each, now))
    .slice(0, LATEST)) {
    context.fill(new Path2D(`M${view.x(at[0])} ${view.y(at[1]) - 5}l5 9h-10z`));
  }
}

/** Writes the ETAs of the last few assignments in view. */
export function labelAssignments(view, { history }, palette, labels) {
  const seen = history.latest.filter(({ labelled, eta, to }) => labelled && eta != null && view.shows(...to));
  for (const { eta, to } of seen.slice(-LABELLED).reverse()) {
    labels.write(duration(eta), view.x(to[0]), view.y(to[1]), palette["assignment-tint"], palette.ink);
  }
}
