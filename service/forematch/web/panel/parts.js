// What the panel's cards are made of.

import { html } from "../dom.js";
import { percent } from "../format.js";

export const heading = (title, aside) =>
  html("header", {}, html("h2", {}, title), aside && html("span", {}, aside));

export const note = (text) => html("p.note", {}, text);

export const failure = ({ title, detail }) => html("p.error", { role: "alert" }, `${title}. ${detail}`);

export const badge = (kind, word, meaning) => html("p.state", {}, html(`b.badge.${kind}`, {}, word), meaning);

/** Tags or ids, each in a box of its own, as one may hold a comma or a space. */
export function nameList(texts) {
  const item = (text) => html("li", {}, html("bdi", {}, text));
  return html("ul.names", {}, texts.map(item));
}

/** A term and its value, for a `dl`, with a line `about` it. `key` is the class of its series' colour. */
export function figure(term, value, { key, about } = {}) {
  const [name, explained] = [[key && html(`i.key.${key}`), term], about && html("dd.about", {}, about)];
  return html("div", {}, html("dt", {}, name), html("dd.value", {}, value), explained);
}

export function table(name, columns, rows) {
  const head = columns.map((column) => html("th", { scope: "col" }, column));
  const row = (cells) =>
    html(
      "tr",
      {},
      columns.map((_, index) => html("td", {}, cells[index])),
    );
  return html(`table.${name}`, {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows.map(row)));
}

/** The class of the colour for the first session shown, and for its twin. */
export const seriesKind = (index) => (index ? "greedy" : "total");

export function verdict(guided, greedy) {
  const [size, word] = [Math.abs(guided - greedy) / greedy, guided < greedy ? "shorter" : "longer"];
  if (!greedy || size < 0.0005)
    return html("p.verdict", {}, html("strong", {}, greedy || !guided ? "Level" : "Longer"), " so far");
  return html(`p.verdict.${word}`, {}, html("strong", {}, `${percent(size)} ${word}`), " with guided");
}
