// The figures beside the map.

import { html, refill } from "../dom.js";
import { count, distance, spaceName } from "../format.js";
import { comparison } from "./comparison.js";
import { figure, heading, note } from "./parts.js";
import { running } from "./running.js";

const LISTED = 6;

function totals([{ session }]) {
  const { assigned, total_distance, free, servers, space } = session;
  const mean = assigned ? distance(total_distance / assigned, space) : "–";
  const figures = {
    Requests: count(assigned),
    "Mean pickup": mean,
    Free: count(free),
    Busy: count(servers - free),
  };
  return [
    html(
      "dl.tiles",
      {},
      Object.entries(figures).map(([term, value]) => figure(term, value)),
    ),
  ];
}

function warnings([{ session }]) {
  return session.warnings.map((warning) => html("p.warning", {}, warning));
}

function latest([{ history, session }, twin]) {
  if (!history.latest.length) return [];
  const id = (text) => html("td", { title: text }, html("bdi", {}, text));
  const row = (each) =>
    html(
      "tr",
      {},
      id(each.request_id),
      id(each.server_id),
      html("td", {}, distance(each.distance, session.space)),
    );
  const head = html(
    "tr",
    {},
    ["Request", "Server", "Pickup"].map((name) => html("th", { scope: "col" }, name)),
  );
  const rows = history.latest.slice(-LISTED).reverse().map(row);
  return [
    heading("Latest assignments", twin && session.policy),
    html("table.latest", {}, html("thead", {}, head), html("tbody", {}, rows)),
  ];
}

function details([{ session, samples }]) {
  const { policy } = session;
  const figures = [
    figure("Policy", policy),
    figure("Space", spaceName(session)),
    figure("Samples", count(session.samples)),
    figure("Expected requests", count(session.expected_requests)),
    policy === "guided" && figure("Replans", count(session.replans)),
    policy === "guided" && figure("Guard overrides", count(session.guard_overrides)),
  ];
  const partial =
    samples.length < session.samples && note(`The map shows the first ${count(samples.length)} samples.`);
  return [heading("Session"), html("dl.rows", {}, figures), partial];
}

export class Panel {
  constructor(watches) {
    this.watches = watches;
    this.cards = [watches.length > 1 ? comparison : totals, running, warnings, latest, details].map(
      (render) => ({
        render,
        element: html(`section.card.${render.name}`),
      }),
    );
    const elements = this.cards.map((card) => card.element);
    this.element = html("aside.panel", { "aria-label": "Figures", tabindex: 0 }, elements);
  }

  update() {
    for (const { render, element } of this.cards) refill(element, render(this.watches));
  }
}
