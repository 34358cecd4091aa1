// One session's map. Leaflet moves the view and shows tiles; all else is drawn on two canvases above it.

import { html, icon, refill } from "../dom.js";
import { count, distance } from "../format.js";
import { drawAssignments, drawOwnRequest } from "./assignments.js";
import { drawCells } from "./cells.js";
import { Dots } from "./dots.js";
import { drawGridLabels, drawGridLines, gridOf } from "./grid.js";
import { View } from "./surfaces.js";
import { tileLayer } from "./tiles.js";

const HOVER_PIXELS = 8;
const FRAME_MS = 16;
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
  /** `{ point, assignment }` for the request last sent from this page. */
  ownRequest = null;

  #dots = new Dots();
  #still = html("canvas.still");
  #moving = html("canvas.moving");
  #counts = html("span");
  #tip = html("div.tip", { hidden: true });
  #frame = 0;
  #stale = true;
  #drawn = { at: 0, cost: 0 };

  /** `stage` holds what panes share: the surface, layers and palette, and the actions. */
  constructor(watch, stage) {
    Object.assign(this, { watch, stage });
    const { policy } = watch.session;
    const button = (label, path, onclick) =>
      html("button", { "aria-label": label, title: label, onclick }, icon(path));
    this.area = html("div.area", {
      role: "application",
      "aria-label": `Map of ${policy}. Arrow keys move, plus and minus zoom, Enter sends a request at the centre.`,
    });
    this.element = html(
      "div.pane",
      { "data-policy": policy },
      this.area,
      this.#still,
      this.#moving,
      html("div.crosshair"),
      html("div.pane-title", {}, html("strong", {}, policy), this.#counts),
      html(
        "div.zoom",
        {},
        button("Zoom in", "M12 6v12M6 12h12", () => this.map.zoomIn()),
        button("Zoom out", "M6 12h12", () => this.map.zoomOut()),
        button("Fit to the data", "M5 9V5h4M15 5h4v4M19 15v4h-4M9 19H5v-4", () => stage.fit()),
      ),
      this.#tip,
    );
  }

  /** Call this once the element is on the page, where it has a size. */
  mount({ tile_url, tile_attribution }) {
    const { surface } = this.stage;
    this.map = L.map(this.area, { ...MAP_OPTIONS, ...surface.options });
    if (tile_url && surface.geographic) {
      tileLayer(tile_url).addTo(this.map);
      if (tile_attribution) this.element.append(html("div.attribution", {}, tile_attribution));
    }
    this.map.on("move zoom", () => this.redraw());
    this.map.on("movestart mouseout", () => (this.#tip.hidden = true));
    this.map.on(
      "mousemove",
      ({ containerPoint, originalEvent }) => originalEvent.buttons || this.#hover(containerPoint),
    );
    this.map.on("click", ({ containerPoint: { x, y }, originalEvent }) => {
      if (originalEvent.detail < 2) this.stage.send(this.view.flat(x, y));
    });
    this.area.addEventListener("keyup", () => this.element.classList.add("by-keyboard"));
    this.area.addEventListener("pointerdown", () => this.element.classList.remove("by-keyboard"));
    this.area.addEventListener("keydown", ({ key, repeat }) => {
      if (key === "Enter" && !repeat) this.stage.send([this.view.u, this.view.v]);
    });
  }

  get view() {
    return new View(this.map, this.stage.surface);
  }

  /** Draws everything again, after a change of view, layers or theme. */
  redraw() {
    this.#stale = true;
    this.#schedule();
  }

  /** Shows what has changed in the session. */
  update() {
    const { free, servers } = this.watch.session;
    refill(this.#counts, `${count(free)} free · ${count(servers - free)} busy`);
    this.#schedule();
  }

  close() {
    cancelAnimationFrame(this.#frame);
    this.#frame = -1;
    this.map.remove();
  }

  #schedule() {
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  #context(canvas, { width, height }) {
    const ratio = Math.min(2, devicePixelRatio);
    const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
    if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
    const context = canvas.getContext("2d");
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    return context;
  }

  #drawStill(view, grid) {
    const { watch, stage } = this;
    const { layers, palette } = stage;
    const started = performance.now();
    const context = this.#context(this.#still, view);
    this.#dots.draw(context, view, watch, layers, palette);
    context.globalCompositeOperation = "destination-over";
    if (layers.cells && watch === stage.watches[0]) drawCells(context, view, stage.cells, palette);
    drawGridLines(context, view, grid, palette);
    const at = performance.now();
    this.#drawn = { fleet: watch.fleet, version: watch.fleet.version, view, at, cost: at - started };
    this.#stale = false;
    this.#still.style.transform = "";
  }

  /**
   * Brings the still canvas up to date, and returns false if that has to wait. A fleet that takes more
   * than a frame to draw is drawn only now and then, and its last picture follows the view in between.
   */
  #refreshStill(view, grid) {
    const { fleet, version, view: before, at, cost } = this.#drawn;
    if (!this.#stale && fleet === this.watch.fleet && version === fleet.version) return true;
    const rest = !this.#stale ? Math.max(100, 10 * cost) : cost > FRAME_MS ? 4 * cost : 0;
    if (performance.now() >= at + Math.min(rest, 1000)) {
      this.#drawStill(view, grid);
      return true;
    }
    const zoom = view.scale / before.scale;
    const x = view.x(before.u) - view.width / 2;
    const y = view.line ? 0 : view.y(before.v) - view.height / 2;
    this.#still.style.transform = `translate(${x}px, ${y}px) scale(${zoom}, ${view.line ? 1 : zoom})`;
    return false;
  }

  #draw() {
    this.#frame = 0;
    const { view, watch } = this;
    if (!view.width || !view.height) return;
    const { layers, palette } = this.stage;
    const grid = gridOf(view);
    const behind = !this.#refreshStill(view, grid);
    const context = this.#context(this.#moving, view);
    context.clearRect(0, 0, view.width, view.height);
    const moving = layers.assignments && drawAssignments(context, view, watch.history.latest, palette);
    if (this.ownRequest) drawOwnRequest(context, view, this.ownRequest, palette);
    drawGridLabels(context, view, grid, palette);
    if (moving || behind) this.#schedule();
  }

  #hover({ x, y }) {
    const { view, watch, stage } = this;
    let nearest = null;
    let least = HOVER_PIXELS ** 2;
    for (const server of watch.fleet.servers.values()) {
      const away = (view.x(server.u) - x) ** 2 + (view.y(server.v) - y) ** 2;
      if (away < least && stage.layers[server.busy ? "busy" : "free"]) [nearest, least] = [server, away];
    }
    this.#tip.hidden = !nearest;
    if (!nearest) return;
    const priced = stage.layers.prices && nearest.price >= 0;
    const price = priced ? ` · price ${distance(nearest.price, watch.session.space)}` : "";
    refill(
      this.#tip,
      html("bdi", {}, nearest.id),
      html("span", {}, (nearest.busy ? "busy" : "free") + price),
    );
    const left = Math.max(4, Math.min(x + 12, view.width - this.#tip.offsetWidth - 4));
    this.#tip.style.translate = `${left}px ${Math.max(4, y - this.#tip.offsetHeight - 10)}px`;
  }
}
