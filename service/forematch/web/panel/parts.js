// What the panel's cards are made of.

import { html } from "../dom.js";

export const heading = (title, aside) =>
  html("header", {}, html("h2", {}, title), aside && html("span", {}, aside));

export const note = (text) => html("p.note", {}, text);

/** A term and its value, for a `dl`. With a `kind`, the term has the colour key of that series. */
export function figure(term, value, kind) {
  return html("div", {}, html("dt", {}, kind && html(`i.key.${kind}`), term), html("dd", {}, value));
}
