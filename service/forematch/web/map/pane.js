// One session's map. Leaflet moves the view and shows tiles; all else is drawn on canvases above it.

import { refusalOf } from "../data/dispatching.js";
import { stateOf } from "../data/fleet.js";
import { html, icon, refill } from "../dom.js";
import { count, distance } from "../format.js";
import { POLICIES } from "../terms.js";
import { drawForecast, drawMoves } from "./advice.js";
import { drawAssignments, drawRefusals, labelAssignments } from "./assignments.js";
import { drawCells } from "./cells.js";
import { Dots } from "./dots.js";
import { drawGridLabels, drawGridLines, gridOf } from "./grid.js";
import { drawMarks } from "./marks.js";
import { thingAt } from "./picking.js";
import { contextFor, Sheet } from "./sheet.js";
import { drawStreets, meets } from "./streets.js";
import { Labels } from "./strokes.js";
import { View } from "./surfaces.js";
import { tileLayer } from "./tiles.js";

const NO_GRID = { columns: [], rows: [] };
const MAP_OPTIONS = {
  attributionControl: false,
  zoomControl: false,
  doubleClickZoom: false,
  zoomAnimation: false,
  fadeAnimation: false,
  trackResize: false,
  zoomSnap: 0,
  wheelDebounceTime: 10,
};

export class Pane {
  #dots = new Dots();
  #streets = new Sheet("streets", (context, view) => this.#paintStreets(context, view));
  #ground = new Sheet("ground", (context, view) => this.#paintGround(context, view));
  #still = new Sheet("still", (context, view) => this.#paintFleet(context, view));
  #moving = html("canvas.moving");
  #counts = html("span");
  #credit = html("div.attribution");
  #tip = html("div.tip", { hidden: true });
  #marks = new Map();
  #frame = 0;

  /** `stage` holds what panes share: the surface, layers and palette, and the actions. */
  constructor(watch, stage) {
    Object.assign(this, { watch, stage });
    const { policy } = watch.session;
    const button = (label, path, onclick) =>
      html("button", { "aria-label": label, title: label, onclick }, icon(path));
    this.area = html("div.area", {
      role: "application",
      "aria-label": `Map of ${policy}. Arrow keys move, plus and minus zoom, Enter clicks the centre.`,
    });
    this.element = html(
      "div.pane",
      { "data-policy": policy },
      this.area,
      [this.#streets, this.#ground, this.#still].map((sheet) => sheet.canvas),
      this.#moving,
      html("div.crosshair"),
      html("div.pane-title", {}, html("strong", { title: POLICIES[policy] }, policy), this.#counts),
      html(
        "div.zoom",
        {},
        button("Zoom in", "M12 6v12M6 12h12", () => this.map.zoomIn()),
        button("Zoom out", "M6 12h12", () => this.map.zoomOut()),
        button("Fit to the data", "M5 9V5h4M15 5h4v4M19 15v4h-4M9 19H5v-4", () => stage.fit()),
      ),
      this.#credit,
      this.#tip,
    );
  }

  /** Call this once the element is on the page, where it has a size. */
  mount({ tile_url, tile_attribution }) {
    const { surface } = this.stage;
    this.map = L.map(this.area, { ...MAP_OPTIONS, ...surface.options });
    if (tile_url && surface.geographic) {
      tileLayer(tile_url).addTo(this.map);
      this.#credit.textContent = tile_attribution;
    }
    this.map.on("move zoom", () => this.redraw());
    this.map.on("movestart mouseout", () => (this.#tip.hidden = true));
    this.map.on(
      "mousemove",
      ({ containerPoint, originalEvent }) => originalEvent.buttons || this.#hover(containerPoint),
    );
    this.map.on("click", ({ containerPoint, originalEvent }) => {
      if (originalEvent.detail < 2) this.#click(containerPoint);
    });
    this.area.addEventListener("keyup", () => this.element.classList.add("by-keyboard"));
    this.area.addEventListener("pointerdown", () => this.element.classList.remove("by-keyboard"));
    this.area.addEventListener("keydown", ({ key, repeat }) => {
      if (key === "Enter" && !repeat) this.#click(this.map.getSize().divideBy(2));
    });
  }

  get view() {
    return new View(this.map, this.stage.surface);
  }

  /** Draws everything again, after a change of view, layers or theme. */
  redraw() {
    for (const sheet of [this.#streets, this.#ground, this.#still]) sheet.stale = true;
    this.schedule();
  }

  /** Shows the latest census. */
  update() {
    const { counts } = this.watch.fleet;
    const states = ["free", "busy", ...["paused", "stale"].filter((state) => counts[state])];
    refill(this.#counts, states.map((state) => `${count(counts[state])} ${state}`).join(" · "));
    this.schedule();
  }

  /** Draws what `marks()` returns in each frame, in place of what this `owner` had. */
  mark(owner, marks) {
    this.#marks.set(owner, marks);
    this.schedule();
  }

  close() {
    cancelAnimationFrame(this.#frame);
    this.#frame = -1;
    this.map.remove();
  }

  /** Shows what has changed in the session. */
  schedule() {
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  get #isFirst() {
    return this.watch === this.stage.watches[0];
  }

  /** Streets say where things are better than a graticule does. */
  #grid(view) {
    return this.#hasStreets(view) ? NO_GRID : gridOf(view);
  }

  #hasStreets(view) {
    return Boolean(this.stage.streets) && meets(view, this.stage.streets.box);
  }

  #paintStreets(context, view) {
    const { streets, palette } = this.stage;
    const link = { href: "https://www.openstreetmap.org/copyright", target: "_blank", rel: "noreferrer" };
    refill(this.#credit, !streets.generated && html("a", link, "© OpenStreetMap contributors"));
    return drawStreets(context, view, streets, palette);
  }

  #paintGround(context, view) {
    const { layers, palette, cells } = this.stage;
    drawGridLines(context, view, this.#grid(view), palette);
    if (layers.cells && this.#isFirst) drawCells(context, view, cells, palette);
    return layers.forecast ? drawForecast(context, view, this.watch.lists.forecast.items, palette) : 0;
  }

  #paintFleet(context, view) {
    const { watch } = this;
    const { layers, palette } = this.stage;
    this.#dots.draw(context, view, watch, layers, palette);
    if (layers.moves) drawMoves(context, view, watch.lists.moves.items, watch.fleet, palette);
    if (layers.refusals) drawRefusals(context, view, watch, palette);
  }

  #draw() {
    this.#frame = 0;
    const { view, watch } = this;
    if (!view.width || !view.height) return;
    const { layers, palette } = this.stage;
    const { fleet, lists } = watch;
    this.#streets.canvas.hidden = !this.#hasStreets(view);
    const current = [
      this.#streets.canvas.hidden || this.#streets.refresh(view, []),
      this.#ground.refresh(view, [lists.forecast.items]),
      this.#still.refresh(view, [fleet, fleet.version, lists.moves.items, lists.refusals.items]),
    ];
    const context = contextFor(this.#moving, view);
    const labels = new Labels(context, palette);
    const moving = layers.assignments && drawAssignments(context, view, watch, palette);
    const marks = this.#currentMarks();
    drawMarks(context, view, marks, palette, labels);
    if (layers.assignments && !marks.length) labelAssignments(view, watch, palette, labels);
    drawGridLabels(context, view, this.#grid(view), palette);
    if (moving || current.includes(false)) this.schedule();
  }

  #currentMarks() {
    return [...this.#marks.values()].flatMap((each) => each());
  }

  #thingAt(pixel) {
    return thingAt(pixel, this, this.#currentMarks());
  }

  #click(point) {
    this.stage.click(this, this.#thingAt(point), this.view.flat(point.x, point.y));
  }

  #hover({ x, y }) {
    const { view, watch, stage } = this;
    const thing = this.#thingAt({ x, y });
    this.#tip.hidden = !thing;
    if (!thing) return;
    const server = watch.fleet.servers.get(thing.server);
    const isUnserved = refusalOf(watch, thing.request)?.served === false;
    const about = [
      server ? stateOf(server) : isUnserved ? "unserved" : "request",
      server?.next && "has a next job",
      stage.layers.prices && server?.price >= 0 && `scarcity ${distance(server.price, watch.session.space)}`,
    ];
    const id = html("bdi", {}, thing.server ?? thing.request);
    refill(this.#tip, id, html("span", {}, about.filter(Boolean).join(" · ")));
    const left = Math.max(4, Math.min(x + 12, view.width - this.#tip.offsetWidth - 4));
    this.#tip.style.translate = `${left}px ${Math.max(4, y - this.#tip.offsetHeight - 10)}px`;
  }
}
