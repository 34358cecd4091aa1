// The layer switches, which are also the legend, and the scales of cells and prices.

import { html, refill } from "../dom.js";
import { count, distance } from "../format.js";

const LAYERS = {
  free: "Free",
  busy: "Busy",
  samples: "Samples",
  assignments: "Assignments",
  cells: "Cells",
  prices: "Prices",
};

export class Legend {
  #cellRange = html("span");
  #priceRange = html("span");
  #depth = html("output");

  constructor(stage) {
    this.stage = stage;
    const { session, cells, samples } = stage.watches[0];
    const absent = {
      samples: !samples.length && "This session has no samples",
      cells: !cells.length && "This session has no tree",
      prices: session.policy !== "guided" && "Only guided has prices",
    };
    const chip = ([name, label]) => {
      const onchange = ({ target }) => stage.setLayer(name, target.checked);
      const input = html("input", {
        type: "checkbox",
        checked: stage.layers[name],
        disabled: !!absent[name],
        onchange,
      });
      return html("label.chip", { title: absent[name] }, input, html(`span.swatch.${name}`), label);
    };
    this.switches = html(
      "div.chips",
      { role: "group", "aria-label": "Layers" },
      Object.entries(LAYERS).map(chip),
    );

    const slider = html("input", {
      type: "range",
      "aria-label": "Depth of cells",
      max: cells.at(-1)?.depth ?? 0,
      value: stage.depth,
      oninput: ({ target }) => stage.setDepth(target.valueAsNumber),
    });
    const scale = (name, title, low, high, ...rest) =>
      html(
        `div.scale.${name}`,
        {},
        html("strong", {}, title),
        html("div", {}, low, html("i"), high),
        ...rest,
      );
    this.cellScale = scale(
      "cells",
      "Stand-ins in a cell",
      "0",
      this.#cellRange,
      html("div", {}, "Depth", slider, this.#depth),
    );
    this.priceScale = scale("prices", "Price of a free server", "0", this.#priceRange);
  }

  update() {
    const { layers, cells, depth, watches } = this.stage;
    this.cellScale.hidden = !layers.cells;
    this.priceScale.hidden = !layers.prices;
    refill(this.#cellRange, count(cells.most));
    refill(this.#depth, String(depth));
    const { topPrice, session } = watches[0];
    refill(this.#priceRange, topPrice ? `${distance(topPrice, session.space)}+` : "all are 0");
  }
}
