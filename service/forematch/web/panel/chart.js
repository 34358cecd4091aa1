// A line chart over the number of requests.

import { svg } from "../dom.js";
import { count, roundStep, tickLabel, ticks } from "../format.js";

const WIDTH = 328;
const [TOP, RIGHT, BOTTOM] = [8, 6, 20];

/**
 * Each series has a `kind` (its class) and [sequence, value] `points`. One that is `read` is known only at
 * its points, so a long step between two of them is dotted. With `fromZero` false, the axis hugs the data.
 */
export function chart(series, { label, space, height = 150, fromZero = true }) {
  const points = series.flatMap((each) => each.points);
  const [first, last] = [Math.min, Math.max].map((pick) => pick(...points.map(([sequence]) => sequence)));
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...points.map(([, value]) => value)));
  const floor = fromZero || most - least < most * 1e-6 ? 0 : least;
  const step = roundStep((most - floor || 1) / 4);
  const [low, high] = [Math.floor(floor / step) * step, (Math.floor(most / step) + 1) * step];

  const [unit, suffix] = space !== "geographic" ? [1, ""] : high > 2000 ? [1000, " km"] : [1, " m"];
  const rows = ticks(low - step / 2, high + step / 2, step).map((value) => [value, tickLabel(value / unit, step / unit) + suffix]);
  const left = 10 + 6 * Math.max(...rows.map(([, text]) => text.length));
  const span = last - first || 1;
  const x = (sequence) => (left + ((WIDTH - left - RIGHT) * (sequence - first)) / span).toFixed(1);
  const y = (value) => (TOP + ((height - TOP - BOTTOM) * (high - value)) / (high - low)).toFixed(1);
  const at = ([sequence, value]) => `${x(sequence)} ${y(value)}`;

  const draw = ({ kind, points: own, read }) => {
    const paths = { known: `M${at(own[0])}`, unknown: "" };
    own.slice(1).forEach((point, index) => {
      const isGuess = read && point[0] - own[index][0] > Math.max(1, span / 8);
      paths.known += `${isGuess ? "M" : "L"}${at(point)}`;
      if (isGuess) paths.unknown += `M${at(own[index])}L${at(point)}`;
    });
    const [sequence, value] = own.at(-1);
    const lines = Object.entries(paths).map(([name, d]) => svg("path", { class: name, d }));
    return svg("g", { class: `series ${kind}` }, lines, svg("circle", { cx: x(sequence), cy: y(value), r: 3 }));
  };
  const row = ([value, text]) => [
    svg("line", { x1: left, x2: WIDTH - RIGHT, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 6, y: y(value), dy: "0.33em", "text-anchor": "end" }, text),
  ];
  const column = (sequence) => {
    const anchor = x(sequence) > WIDTH - 24 ? "end" : "middle";
    return svg("text", { x: x(sequence), y: height - 4, "text-anchor": anchor }, count(sequence));
  };
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label },
    rows.flatMap(row),
    ticks(first, last, Math.max(1, roundStep(span / 4.5))).map(column),
    series.filter((each) => each.points.length).reverse().map(draw),
  );
}
