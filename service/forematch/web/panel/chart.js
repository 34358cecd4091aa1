// A line chart over the number of requests.

import { svg } from "../dom.js";
import { count, distance, roundStep, tickLabel, ticks } from "../format.js";

const WIDTH = 328;
const [TOP, RIGHT, BOTTOM] = [8, 6, 20];
const [STRIP, BREAK] = [20, 22];

function range(series, axis) {
  const values = series.flatMap(({ points }) => points.map((point) => point[axis]));
  return [Math.min(...values), Math.max(...values)];
}

/** A vertical scale between two heights, with labelled `rows` at round values. */
function roundScale([least, most], top, bottom, space) {
  const step = roundStep(Math.max(most - least, most / 100) / 4 || 1);
  const low = Math.floor(least / step) * step;
  const high = Math.max(low + step, Math.ceil(most / step) * step);
  const [unit, suffix] = space !== "geographic" ? [1, ""] : high > 2000 ? [1000, " km"] : [1, " m"];
  const y = (value) => (top + ((bottom - top) * (high - value)) / (high - low)).toFixed(1);
  const values = ticks(low - step / 2, high + step / 2, step);
  return { y, rows: values.map((value) => [y(value), tickLabel(value / unit, step / unit) + suffix]) };
}

/** The scale above the break, labelled only at its ends. */
function stripScale([least, most], space) {
  const y = (value) => (TOP + STRIP * (most > least ? (most - value) / (most - least) : 0.5)).toFixed(1);
  return { y, rows: [...new Set([least, most])].map((value) => [y(value), distance(value, space)]) };
}

function line({ kind, points, read }, x, y, longStep) {
  const at = ([sequence, value]) => `${x(sequence)} ${y(value)}`;
  const paths = { known: `M${at(points[0])}`, unknown: "" };
  points.slice(1).forEach((point, index) => {
    const isGuess = read && point[0] - points[index][0] > longStep;
    paths.known += `${isGuess ? "M" : "L"}${at(point)}`;
    if (isGuess) paths.unknown += `M${at(points[index])}L${at(point)}`;
  });
  const [sequence, value] = points.at(-1);
  return svg(
    "g",
    { class: `series ${kind}` },
    Object.entries(paths).map(([name, d]) => svg("path", { class: name, d })),
    svg("circle", { cx: x(sequence), cy: y(value), r: 3 }),
  );
}

/**
 * Each series has a `kind` (its class) and [sequence, value] `points`. One that is `read` is known only at
 * its points, so a long step between two is dotted. One that is `apart` lies above a break in the axis.
 */
export function chart(allSeries, { label, space, height, fromZero = true }) {
  const series = allSeries.filter(({ points }) => points.length);
  const [above, below] = [series.filter(({ apart }) => apart), series.filter(({ apart }) => !apart)];
  const [least, most] = range(below, 1);
  const top = above.length ? TOP + STRIP + BREAK : TOP;
  const main = roundScale([fromZero ? 0 : least, most], top, height - BOTTOM, space);
  const strip = above.length ? stripScale(range(above, 1), space) : null;
  const rows = [...main.rows, ...(strip?.rows ?? [])];

  const left = 10 + 6 * Math.max(...rows.map(([, text]) => text.length));
  const [first, last] = range(series, 0);
  const span = last - first || 1;
  const x = (sequence) => (left + ((WIDTH - left - RIGHT) * (sequence - first)) / span).toFixed(1);
  const row = ([y, text]) => [
    svg("line", { x1: left, x2: WIDTH - RIGHT, y1: y, y2: y }),
    svg("text", { x: left - 6, y, dy: "0.33em", "text-anchor": "end" }, text),
  ];
  const column = (sequence) => {
    const anchor = x(sequence) > WIDTH - 24 ? "end" : "middle";
    return svg("text", { x: x(sequence), y: height - 4, "text-anchor": anchor }, count(sequence));
  };
  const zigzag = `M${left} ${top - BREAK / 2 + 1}${"l4 -3l4 3".repeat((WIDTH - left - RIGHT) / 8)}`;
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label },
    rows.flatMap(row),
    strip && svg("path", { class: "break", d: zigzag }),
    ticks(first, last, Math.max(1, roundStep(span / 4.5))).map(column),
    series.reverse().map((each) => line(each, x, (each.apart ? strip : main).y, Math.max(1, span / 8))),
  );
}
