// The maps of a session and its twin, which move as one, with their layers and controls.

import { html, refill } from "../dom.js";
import { plural } from "../format.js";
import { cellShapes, readableDepth } from "./cells.js";
import { extentOf } from "./extent.js";
import { flatten } from "./flat.js";
import { Legend } from "./legend.js";
import { darkScheme, readPalette } from "./palette.js";
import { Pane } from "./pane.js";
import { Sender } from "./sender.js";
import { surfaceOf } from "./surfaces.js";

const PADDING = 32;

function measure({ fleet, samples, history, session }) {
  const servers = Array.from(fleet.servers.values(), ({ u, v }) => [u, v]);
  const requests = history.latest.map(({ location }) => flatten(location, "requests", ""));
  return extentOf(servers.concat(samples, requests), session);
}

export class Stage {
  layers = { free: true, busy: true, samples: true, assignments: true, cells: false, prices: false };
  palette = readPalette();

  #sender = new Sender();
  #armed = html("input", { type: "checkbox", role: "switch", checked: true });
  #outliers = html("button.outliers", { hidden: true, onclick: () => this.fit(!this.#showsAll) });
  #showsAll = false;
  #following = false;
  #resizes = new ResizeObserver(() => this.#resize());
  #redraw = () => this.panes.forEach((pane) => pane.redraw());
  #retheme = () => {
    this.palette = readPalette();
    this.#redraw();
  };

  constructor(watches) {
    const [{ session, fleet }] = (this.watches = watches);
    this.surface = surfaceOf(session, measure(watches[0]), [...fleet.servers.values()]);
    this.depth = readableDepth(watches[0]);
    this.cells = cellShapes(watches[0], this.depth);
    this.legend = new Legend(this);
    this.panes = watches.map((watch) => new Pane(watch, this));
    const projected = session.dimension > 2 && html("span", {}, `First 2 of ${session.dimension} axes`);
    const panes = this.panes.map((pane) => pane.element);
    this.element = html(
      "section.stage",
      { "aria-label": "Map" },
      html(
        "div.toolbar",
        {},
        this.legend.switches,
        html("label.armed", {}, this.#armed, "Click sends a request"),
      ),
      watches.length > 1 && this.#chooser(),
      html("div.panes", {}, panes, this.#sender.element),
      html("div.corner", {}, this.legend.priceScale, this.legend.cellScale, projected, this.#outliers),
    );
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

  mount(settings) {
    for (const pane of this.panes) pane.mount(settings);
    this.fit();
    for (const pane of this.panes) pane.map.on("move", () => this.#follow(pane));
    this.#resizes.observe(this.panes[0].element);
    darkScheme.addEventListener("change", this.#retheme);
  }

  #setView(centre, zoom, leader) {
    this.#following = true;
    for (const pane of this.panes) if (pane !== leader) pane.map.setView(centre, zoom, { animate: false });
    this.#following = false;
  }

  #follow(leader) {
    if (!this.#following) this.#setView(leader.map.getCenter(), leader.map.getZoom(), leader);
  }

  #resize() {
    this.#following = true;
    for (const { map } of this.panes) map.invalidateSize();
    this.#following = false;
    this.#redraw();
  }

  fit(all = false) {
    const { surface } = this;
    const extent = measure(this.watches[0]);
    const box = all ? extent.all : extent.usual;
    const { x, y } = this.panes[0].map.getSize();
    const room = (pixels) => Math.max(pixels - 2 * PADDING, PADDING);
    const unitsAPixel = Math.max(box.width / room(x), box.height / room(y)) || surface.leastSpan / room(x);
    this.#setView(surface.toLatLng(box.u, box.v), -Math.log2(unitsAPixel * surface.pixelsAtZoom0));
    this.#showsAll = all;
    this.#outliers.hidden = !extent.outliers;
    refill(this.#outliers, all ? "Back to the fleet" : `Show ${plural(extent.outliers, "far-off point")}`);
    this.#redraw();
  }

  setLayer(name, shown) {
    this.layers[name] = shown;
    for (const watch of this.watches) watch.wantsPrices = this.layers.prices;
    this.legend.update();
    this.#redraw();
  }

  setDepth(depth) {
    this.depth = depth;
    this.cells = cellShapes(this.watches[0], depth);
    this.setLayer("cells", true);
  }

  send(point) {
    if (this.#armed.checked) this.#sender.send(this.panes, point, this.surface.location(...point));
  }

  update() {
    this.legend.update();
    for (const pane of this.panes) pane.update();
  }

  close() {
    this.#resizes.disconnect();
    darkScheme.removeEventListener("change", this.#retheme);
    for (const pane of this.panes) pane.close();
  }
}
