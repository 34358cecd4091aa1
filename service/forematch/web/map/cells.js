// The tree's cells at one depth: their outlines, shaded by how many stand-ins each held at first.

import { clamp, flatten } from "./flat.js";

const DEGREE = Math.PI / 180;
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

function unitVector({ lat, lon }) {
  const ring = Math.cos(lat * DEGREE);
  return [ring * Math.cos(lon * DEGREE), ring * Math.sin(lon * DEGREE), Math.sin(lat * DEGREE)];
}

/** On the Earth, a cell is a square of the plane that touches the middle of the session's bounds. */
function tangentPlane({ min, max }) {
  const lat = (min.lat + max.lat) / 2;
  const lon = (min.lon + max.lon + (max.lon < min.lon ? 360 : 0)) / 2;
  const [east, north, up] = [
    { lat: 0, lon: lon + 90 },
    { lat: lat + 90, lon },
    { lat, lon },
  ].map(unitVector);
  return {
    project: (location) => [dot(unitVector(location), east), dot(unitVector(location), north)],
    flatten(a, b) {
      const height = Math.sqrt(Math.max(0, 1 - a * a - b * b));
      const [x, y, z] = up.map((part, axis) => a * east[axis] + b * north[axis] + height * part);
      return flatten({ lat: Math.atan2(z, Math.hypot(x, y)) / DEGREE, lon: Math.atan2(y, x) / DEGREE });
    },
  };
}

function outline([left, bottom], [right, top], steps, place) {
  const corners = [
    [left, bottom],
    [right, bottom],
    [right, top],
    [left, top],
  ];
  return corners.flatMap(([a, b], index) => {
    const [nextA, nextB] = corners[(index + 1) % 4];
    const along = (step) => place(a + ((nextA - a) * step) / steps, b + ((nextB - b) * step) / steps);
    return Array.from({ length: steps }, (_, step) => along(step));
  });
}

function outliner({ space, dimension, bounds }) {
  const asIs = (u, v) => [u, v];
  if (dimension === 1) return ({ min, max }) => outline([min[0], 0.1], [max[0], 0.88], 1, asIs);
  if (space !== "geographic") return ({ min, max }) => outline(min, max, 1, asIs);
  const plane = tangentPlane(bounds);
  return ({ min, max }) => {
    const [low, high] = [plane.project(min), plane.project(max)];
    return outline(low, high, clamp(Math.ceil(50 * (high[0] - low[0])), 1, 16), plane.flatten);
  };
}

/** The greatest depth whose cells are still few enough to tell apart. */
export function readableDepth({ session, cells }) {
  const tooMany = cells[session.dimension === 1 ? 60 : 400];
  return tooMany ? Math.max(1, tooMany.depth - 1) : (cells.at(-1)?.depth ?? 0);
}

/** Cells that differ only beyond the first two axes share a shape, and their stand-ins are summed. */
export function cellShapes({ session, cells }, depth) {
  const shapes = new Map();
  const outlineOf = cells.length && outliner(session);
  for (const cell of cells.filter((each) => each.depth === depth)) {
    const corner = Object.values(cell.min).slice(0, 2).join();
    if (!shapes.has(corner)) shapes.set(corner, { points: outlineOf(cell), standIns: 0 });
    shapes.get(corner).standIns += cell.stand_ins;
  }
  return { shapes: [...shapes.values()], most: Math.max(1, ...[...shapes.values()].map((s) => s.standIns)) };
}

export function drawCells(context, view, { shapes, most }, palette) {
  Object.assign(context, { fillStyle: palette.cell, strokeStyle: palette.cell, lineWidth: 1 });
  const near = (pixel) => clamp(pixel, -1e6, 1e6);
  for (const { points, standIns } of shapes) {
    context.beginPath();
    for (const [u, v] of points) context.lineTo(near(view.x(u, points[0][0])), near(view.y(v)));
    context.closePath();
    context.globalAlpha = 0.03 + (0.32 * standIns) / most;
    context.fill();
    context.globalAlpha = 0.35;
    context.stroke();
  }
  context.globalAlpha = 1;
}
