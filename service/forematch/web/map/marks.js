// Draws what the operator has picked or sent. A mark has a `server`, a `request` or both, as flat points.
// One with a `requestId` opens that request when it is clicked.

import { duration } from "../format.js";
import { flatten } from "./flat.js";
import { circle, lineBetween, strokeLine } from "./strokes.js";

export const assignmentMark = ({ server_location, server_id, location, request_id, queued, eta }) => ({
  server: flatten(server_location, "servers", server_id),
  request: flatten(location, "requests", request_id),
  requestId: request_id,
  dashed: queued,
  label: eta != null && duration(eta),
});

/** A label is at the request, or `byServer`. */
export function drawMarks(context, view, marks, palette, labels) {
  const placed = marks.map((mark) => [
    mark,
    lineBetween(view, mark.server ?? mark.request, mark.request ?? mark.server),
  ]);
  for (const [{ server, request, dashed, refused }, line] of placed) {
    const [fromX, fromY, x, y] = line;
    Object.assign(context, { strokeStyle: refused ? palette.bad : palette.ink, fillStyle: palette.ink });
    context.lineWidth = 1.5;
    if (server && request) strokeLine(context, line, dashed);
    context.lineWidth = 2;
    if (server) {
      circle(context, fromX, fromY, dashed ? 2 : 8); // A next job starts where the server is yet to be.
      context.stroke();
    }
    if (refused) context.stroke(new Path2D(`M${x - 6} ${y - 6}l12 12m0 -12l-12 12`));
    else if (request) context.fillRect(x - 4, y - 4, 8, 8);
  }
  for (const [{ label, byServer }, line] of placed) {
    const [x, y] = byServer ? line : line.slice(2);
    if (label) labels.write(label, x, y - 3, palette.ink, palette.surface);
  }
}
