// The maps of a session and its twin, which move as one, with their layers and controls.

import { html, refill } from "../dom.js";
import { plural } from "../format.js";
import { cellShapes, readableDepth } from "./cells.js";
import { extentOf } from "./extent.js";
import { firstLayers, Legend } from "./legend.js";
import { darkScheme, readPalette } from "./palette.js";
import { Pane } from "./pane.js";
import { Sender } from "./sender.js";
import { readStreets } from "./streets.js";
import { surfaceOf } from "./surfaces.js";

const [SIDE, END] = [20, 56]; // Pixels of padding. The top is clear of the title.
const FEW_ASSIGNMENTS = 10;

function drawnPoints({ fleet, samples, history }, layers) {
  const servers = Array.from(fleet.servers.values(), ({ u, v }) => [u, v]);
  return servers.concat(
    history.latest.map(({ to }) => to),
    layers.samples ? samples : [],
  );
}

/** Even hidden samples count, as they say where requests will come. The first assignments stay in view. */
function measure(watch) {
  const { history, session } = watch;
  const musts =
    session.assigned <= FEW_ASSIGNMENTS ? history.latest.flatMap(({ from, to }) => [from, to]) : [];
  return extentOf(drawnPoints(watch, { samples: true }).concat(musts), musts, session);
}

const sizeOf = ({ fleet, history }) => fleet.servers.size + history.latest.length;

export class Stage {
  layers = firstLayers();
  palette = readPalette();
  streets = null;
  /** Gets a pane's watch, and `{ server }`, `{ request }` or `{ location }`. */
  onPick = null;

  #sender = new Sender();
  #armed = null;
  #outliers = html("button.outliers", { hidden: true, onclick: () => this.fit(!this.#showsAll) });
  #showsAll = false;
  /** How much there was to see at the last fit, unless the user has taken the map over since. */
  #fittedSize = Infinity;
  #following = false;
  #closed = new AbortController();
  #resizes = new ResizeObserver(() => this.#resize());
  #redraw = () => this.panes.forEach((pane) => pane.redraw());
  #retheme = () => {
    this.palette = readPalette();
    this.#redraw();
  };

  /** Only in a `demo` may a click send a request. */
  constructor(watches, settings, demo) {
    this.settings = settings;
    this.demo = demo;
    const [{ session, fleet }] = (this.watches = watches);
    this.surface = surfaceOf(session, measure(watches[0]), [...fleet.servers.values()]);
    this.layers.samples = this.surface.line && session.samples > 0; // There they have a lane to themselves.
    this.depth = readableDepth(watches[0]);
    this.cells = cellShapes(watches[0], this.depth);
    this.legend = new Legend(this);
    this.panes = watches.map((watch) => new Pane(watch, this));
    if (this.surface.geographic && !settings.tile_url) {
      readStreets(demo, this.#closed.signal).then((streets) => {
        this.streets = streets;
        this.#redraw();
      });
    }
    if (demo && !settings.read_only) {
      this.#armed = html("input", { type: "checkbox", role: "switch", checked: true });
    }
    const armed = this.#armed && html("label.armed", {}, this.#armed, "Click sends a request");
    const { priceScale, cellScale, problems } = this.legend;
    const projected = session.dimension > 2 && html("span", {}, `First 2 of ${session.dimension} axes`);
    const panes = this.panes.map((pane) => pane.element);
    this.element = html(
      "section.stage",
      { "aria-label": "Map" },
      html("div.toolbar", {}, this.legend.switches, armed),
      watches.length > 1 && this.#chooser(),
      html("div.panes", {}, panes, this.#sender.element),
      html("div.corner", {}, priceScale, cellScale, problems, projected, this.#outliers),
    );
    this.#want();
  }

  /** A narrow screen shows one map at a time. */
  #chooser() {
    const choose = (chosen) =>
      this.panes.forEach((pane) => pane.element.classList.toggle("behind", pane !== chosen));
    choose(this.panes[0]);
    const option = (pane, index) => {
      const input = html("input", {
        type: "radio",
        name: "map",
        checked: !index,
        onchange: () => choose(pane),
      });
      return html("label", {}, input, pane.watch.session.policy);
    };
    return html("div.chooser", { role: "radiogroup", "aria-label": "Map shown" }, this.panes.map(option));
  }

  mount() {
    for (const pane of this.panes) pane.mount(this.settings);
    this.fit();
    for (const pane of this.panes) {
      pane.map.on("move", () => this.#follow(pane));
      pane.area.onpointerdown = pane.area.onkeydown = () => (this.#fittedSize = Infinity);
    }
    this.#resizes.observe(this.panes[0].element);
    darkScheme.addEventListener("change", this.#retheme, { signal: this.#closed.signal });
  }

  #setView(centre, zoom, leader) {
    this.#following = true;
    for (const pane of this.panes) if (pane !== leader) pane.map.setView(centre, zoom, { animate: false });
    this.#following = false;
    this.#fittedSize = Infinity;
  }

  #follow(leader) {
    if (!this.#following) this.#setView(leader.map.getCenter(), leader.map.getZoom(), leader);
  }

  #resize() {
    this.#following = true;
    for (const { map } of this.panes) map.invalidateSize();
    this.#following = false;
    if (this.#fittedSize < Infinity) this.fit(this.#showsAll);
    else this.#redraw();
  }

  fit(all = false) {
    const { surface } = this;
    const extent = measure(this.watches[0]);
    const box = all ? extent.all : extent.usual;
    const { x, y } = this.panes[0].map.getSize();
    const [across, up] = [Math.max(x - 2 * SIDE, SIDE), Math.max(y - 2 * END, END)];
    const unitsAPixel = Math.max(box.width / across, box.height / up) || surface.leastSpan / across;
    this.#setView(surface.toLatLng(box.u, box.v), -Math.log2(unitsAPixel * surface.pixelsAtZoom0));
    this.#showsAll = all;
    this.#fittedSize = sizeOf(this.watches[0]);
    const { view } = this.panes[0];
    const unseen = drawnPoints(this.watches[0], this.layers).filter((point) => !view.shows(...point)).length;
    this.#outliers.hidden = !all && !unseen;
    refill(this.#outliers, all ? "Back to the core" : `Show ${plural(unseen, "outlying point")}`);
    this.#redraw();
  }

  /** Brings a flat point into view, if it is not. */
  reveal([u, v]) {
    const [{ view, map }] = this.panes;
    if (!view.shows(u, v)) this.#setView(this.surface.toLatLng(u, view.line ? view.v : v), map.getZoom());
  }

  /** A twin is there to show what happens without advice. */
  #want() {
    const [first] = this.watches;
    first.wantsPrices = this.layers.prices;
    for (const name of ["moves", "forecast"]) first.lists[name].wanted = this.layers[name];
    for (const { lists } of this.watches) lists.refusals.wanted = true;
  }

  setLayer(name, shown) {
    this.layers[name] = shown;
    this.#want();
    this.legend.update();
    this.#redraw();
  }

  setDepth(depth) {
    this.depth = depth;
    this.cells = cellShapes(this.watches[0], depth);
    this.setLayer("cells", true);
  }

  click(pane, thing, point) {
    const location = this.surface.location(...point);
    if (thing) this.onPick(pane.watch, thing);
    else if (this.#armed?.checked) this.#sender.send(this.panes, location);
    else this.onPick(pane.watch, { location });
  }

  /** Cheap enough for every batch of events. */
  schedule() {
    for (const pane of this.panes) pane.schedule();
  }

  update() {
    if (sizeOf(this.watches[0]) > 1.25 * this.#fittedSize) this.#refit();
    this.legend.update();
    for (const pane of this.panes) pane.update();
  }

  /** A session that grows from a few points may outgrow its first view. */
  #refit() {
    const { u, v, width, height } = measure(this.watches[0]).usual;
    const { view } = this.panes[0];
    this.#fittedSize = sizeOf(this.watches[0]);
    if (![-0.5, 0.5].every((side) => view.shows(u + side * width, v + side * height)))
      this.fit(this.#showsAll);
  }

  close() {
    this.#resizes.disconnect();
    this.#closed.abort();
    for (const { lists } of this.watches) for (const list of Object.values(lists)) list.wanted = false;
    for (const pane of this.panes) pane.close();
  }
}
