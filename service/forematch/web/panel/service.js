// How well requests are being served, over time: their waits, and those that got nobody.

import { DAY, periodOf } from "../data/timeline.js";
import { html } from "../dom.js";
import { count, distance, duration, percent, ticks, timeOfDay } from "../format.js";
import { chart } from "./chart.js";
import { figure, heading, note, seriesKind, verdict } from "./parts.js";

const SPANS = { "1 h": DAY / 24, "24 h": DAY };
const REFUSALS_KEPT = 5000;
const FAR_ABOVE = 5; // On one scale with a longest wait this much higher, the mean would lie flat.
const LEAST_SPAN = 120_000;
const STEPS = [10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600].map(
  (seconds) => 1000 * seconds,
);

const sum = (counts) => counts.reduce((total, each) => total + each);
const stepFor = (least) => STEPS.find((step) => step >= least) ?? STEPS.at(-1);

/** The last `span` of time, less any start of which the page knows nothing, cut into periods. */
function periodsOf(watches, span) {
  const now = Math.max(...watches.map((watch) => watch.now));
  const known = ({ history, session }) =>
    history.first ? (history.waits.first ?? now) : Date.parse(session.manual_clock ?? session.created_at);
  const from = Math.max(now - span, ...watches.map(known));
  const shown = Math.max(LEAST_SPAN, now - from);
  const width = stepFor(shown / 36);
  const start = width * Math.floor(from / width);
  const length = Math.floor((from + shown - start) / width) + 1;
  const [last, { session }] = [start + length * width, watches[0]];
  const times = ticks(start, last, stepFor(Math.max(60_000, shown / 5)));
  const columns = times.map((time) => [time, timeOfDay(time, session)]);
  return { start, width, length, from, axis: { first: start, last, columns } };
}

function spanChoice(view) {
  const option = ([label, span]) =>
    html("button", { "aria-pressed": String(span === view.span), onclick: () => view.setSpan(span) }, label);
  return html(
    "span.choice",
    { role: "group", "aria-label": "Time shown" },
    Object.entries(SPANS).map(option),
  );
}

export function waits(watches, view) {
  const [{ session }, twin] = watches;
  const timed = watches.every((watch) => watch.session.speed != null);
  if (twin && !timed) return [];
  const [title, show] = timed
    ? ["Wait", duration]
    : ["Pickup distance", (value) => distance(value, session.space)];
  const periods = periodsOf(watches, view.span);
  const tallies = watches.map(({ history }) => history.waits.over(periods));
  const top = heading(title, spanChoice(view));
  if (!tallies.every(({ all }) => all.count)) return [top, note("No request has been served in this time.")];

  const mean = (tally) => tally.sum / tally.count;
  const middle = (index) => periods.start + (index + 0.5) * periods.width;
  const line = (kind, { each }, value) => ({
    kind,
    points: each.map((tally, index) => (tally.count ? [middle(index), value(tally)] : null)),
  });
  const series = tallies.map((each, index) => line(seriesKind(index), each, mean));
  const tiles = tallies.map(({ all }, index) =>
    figure(twin ? `Mean, ${watches[index].session.policy}` : "Mean", show(mean(all)), {
      key: seriesKind(index),
    }),
  );
  if (!twin) {
    const [{ all }] = tallies;
    const fits = all.most <= FAR_ABOVE * Math.max(...series[0].points.map((point) => point?.[1] ?? 0));
    if (fits) series.push(line("longest", tallies[0], (tally) => tally.most));
    tiles.push(figure("Longest", show(all.most), { key: fits && "longest" }));
  }
  const meaning = timed
    ? "From assignment to the server's estimated arrival"
    : "From server to request. With no speed set, this session has no waits";
  const since = `${timeOfDay(periods.from, session)} ${session.time_zone}`;
  return [
    top,
    twin && verdict(...tallies.map(({ all }) => mean(all))),
    html("dl.tiles", {}, tiles),
    chart(series, {
      label: `${title} over time`,
      unit: timed ? "seconds" : session.space,
      height: 116,
      axis: periods.axis,
    }),
    note(`${meaning}. Each point is ${duration(periods.width / 1000)}, since ${since}.`),
  ];
}

/** A session's refusals in each period: those that still have `nobody`, and those served `later`. */
function countRefusals({ lists, history }, periods) {
  const [nobody, later] = [0, 0].map(() => new Array(periods.length).fill(0));
  const { items } = lists.refusals;
  for (const { time, served } of items.filter((each) => each.time >= periods.start)) {
    (served ? later : nobody)[Math.min(periodOf(periods, time), periods.length - 1)]++;
  }
  const forgotten = items.length >= REFUSALS_KEPT && items.at(-1).time > periods.start;
  const unknown = forgotten ? [[periods.start, items.at(-1).time]] : [];
  return { nobody, later, unknown, served: history.waits.over(periods).all.count };
}

/** A ride waits for a server until its time is up, so it is never among a session's refusals. */
function unservedRides(watches) {
  const booked = watches.map(({ session }) => sum(Object.values(session.ride_counts)));
  if (!sum(booked)) return [];
  const rows = watches.map(({ session }, index) => {
    const { unserved: rides } = session.ride_counts;
    const value = [html("small", {}, percent(rides / (booked[index] || 1))), count(rides)];
    if (watches.length === 1) return figure("Got nobody", value);
    return figure(session.policy, value, { key: seriesKind(index) });
  });
  return [heading("Unserved rides", "since the start"), html("dl.rows", {}, rows)];
}

export function unserved(watches, view) {
  const rides = unservedRides(watches);
  const hasRefusals = watches.some(({ lists }) => lists.refusals.items.length || lists.refusals.problem);
  return rides.length && !hasRefusals ? rides : [...unservedRequests(watches, view), ...rides];
}

function unservedRequests(watches, view) {
  const problem = watches.find(({ lists }) => lists.refusals.problem)?.lists.refusals.problem;
  if (problem) return [heading("Unserved"), note(`Not known. ${problem.title}.`)];
  const periods = periodsOf(watches, view.span);
  const counted = watches.map((watch) => countRefusals(watch, periods));
  if (!counted.some(({ nobody, later }) => sum(nobody) + sum(later)))
    return [
      heading("Unserved", html("b", {}, "0")),
      note("No request has gone without a server in this time."),
    ];

  const isPair = watches.length > 1;
  const kind = (index) => (isPair ? seriesKind(index) : "refused");
  const bar = (0.8 * periods.width) / watches.length;
  const series = counted.flatMap(({ nobody, later }, index) => {
    const at = (period) => periods.start + period * periods.width + index * bar;
    return [
      { kind: kind(index), bar, points: nobody.map((each, period) => [at(period), each]) },
      {
        kind: `${kind(index)} later`,
        bar,
        points: later.map((each, period) => [at(period), each + nobody[period]]),
      },
    ];
  });
  const unknown = counted.flatMap((each) => each.unknown);
  const rows = counted.map(({ nobody, later, served }, index) => {
    const share = !unknown.length && percent(sum(nobody) / (sum(nobody) + served || 1));
    const about = sum(later) > 0 && `${count(sum(later))} got one only on a later try (pale).`;
    const term = isPair ? watches[index].session.policy : "Got nobody";
    return figure(term, [share && html("small", {}, share), count(sum(nobody))], { key: kind(index), about });
  });
  const { axis } = periods;
  return [
    heading("Unserved", "requests that got no server"),
    html("dl.rows", {}, rows),
    chart(series, { label: "Unserved requests over time", unit: "requests", height: 76, axis, unknown }),
    unknown.length > 0 &&
      note(`Only the latest ${count(REFUSALS_KEPT)} are kept, so the shaded time is not known.`),
  ];
}
