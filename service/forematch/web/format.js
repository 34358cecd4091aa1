// Numbers as people read them.

const grouped = (value, options) => value.toLocaleString("en-US", options).replace("-", "−");
const scientific = (text) => text.replace(/\.?0*e\+?/, "e").replaceAll("-", "−");

export const count = (value) => grouped(value);
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export function number(value) {
  const size = Math.abs(value);
  if (size && (size >= 1e9 || size < 1e-4)) return scientific(value.toExponential(2));
  return grouped(value, size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

/** Metres on the Earth; the user's own units otherwise. */
export function distance(value, space) {
  if (space !== "geographic") return number(value);
  if (value >= 999.5) return `${number(value / 1000)} km`;
  return `${grouped(value, { maximumFractionDigits: value < 10 ? 1 : 0 })} m`;
}

/** The least of 1, 2 or 5 times a power of ten that reaches `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

/** The multiples of `step` from `low` to `high`. */
export function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.min(200, Math.floor(high / step) - first + 1);
  return [...new Set(Array.from({ length }, (_, index) => (first + index) * step + 0))];
}

/** A tick's value, with just the digits that tell it from its neighbours. */
export function tickLabel(value, step) {
  if (value === 0) return "0";
  const place = Math.floor(Math.log10(step) + 1e-9);
  if (place > -7 && place < 6) return grouped(value, { maximumFractionDigits: Math.max(0, -place) });
  const digits = Math.floor(Math.log10(Math.abs(value)) + 1e-9) - place;
  return scientific(value.toExponential(Math.min(16, Math.max(1, digits))));
}

export function spaceName({ space, dimension }) {
  return space === "geographic" ? "Lat/lon" : space ? `Euclidean, d = ${dimension}` : "No locations yet";
}
