// Draws the latest assignments, each as a line that runs from the server to its request.

import { LATEST } from "../data/history.js";
import { clamp, flatten } from "./flat.js";

const TRAVEL_MS = 600;
const SHOWN_ON_A_LINE = 40; // There they all cross the same lanes.
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

function ends(view, { server_location, server_id, location, request_id }) {
  const [fromU, fromV] = flatten(server_location, "servers", server_id);
  const [u, v] = flatten(location, "requests", request_id);
  const [x, y] = [view.x(u), view.y(v)];
  const [dx, dy] = [view.x(fromU, u) - x, view.y(fromV) - y];
  const shortened = Math.min(1, 1e6 / Math.hypot(dx, dy)); // A canvas drops lines that are far longer.
  return [x + dx * shortened, y + dy * shortened, x, y];
}

function circle(context, x, y, radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

/** Returns whether any is still on its way, and so needs another frame. */
export function drawAssignments(context, view, all, palette) {
  const shown = view.line ? SHOWN_ON_A_LINE : LATEST;
  const latest = all.slice(-shown);
  const now = performance.now();
  let moving = false;
  Object.assign(context, { strokeStyle: palette.assignment, fillStyle: palette.assignment, lineWidth: 1.4 });
  latest.forEach((assignment, index) => {
    const [fromX, fromY, x, y] = ends(view, assignment);
    const isLive = assignment.arrived && !stillness.matches;
    const progress = isLive ? clamp((now - assignment.arrived) / TRAVEL_MS, 0, 1) : 1;
    const along = 1 - (1 - progress) ** 3;
    context.globalAlpha = 0.12 + 0.88 * (1 - (latest.length - 1 - index) / shown) ** 2;
    context.beginPath();
    context.moveTo(fromX, fromY);
    context.lineTo(fromX + (x - fromX) * along, fromY + (y - fromY) * along);
    context.stroke();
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

/** Marks the request that was last sent from this page: its assignment, or a cross if it was refused. */
export function drawOwnRequest(context, view, { point, assignment }, palette) {
  Object.assign(context, { strokeStyle: assignment ? palette.ink : palette.bad, lineWidth: 2 });
  if (assignment) {
    const [fromX, fromY, x, y] = ends(view, assignment);
    context.stroke(new Path2D(`M${fromX} ${fromY}L${x} ${y}`));
    circle(context, fromX, fromY, 6);
    context.stroke();
    context.fillStyle = palette.ink;
    context.fillRect(x - 4, y - 4, 8, 8);
  } else {
    const y = view.y(view.line ? flatten(point.slice(0, 1), "requests", "")[1] : point[1]);
    context.stroke(new Path2D(`M${view.x(point[0]) - 6} ${y - 6}l12 12m0 -12l-12 12`));
  }
}
