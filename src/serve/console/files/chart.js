// Traffic over time, stacked by the largest rows. Outbound traffic hangs below the rest, and
// incidents are marked on top. Dragging over it zooms in.

import { find, make, show } from "./dom.js";
import { clock, figure, moment, rate, span } from "./format.js";
import { go } from "./view.js";

/** The rows that get a colour of their own. */
export const SERIES = 8;
/** In seconds: the lengths of steps, and the distances between the times on the axis. */
const ROUND = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400,
];
const MARGIN = { left: 68, right: 6, top: 16, bottom: 24 };
/** A drag of fewer pixels is a click. */
const LEAST_DRAG = 6;
/** The incidents that the tip names. */
const MOST_NAMED = 3;

const frame = find("chart");
/** @type {Series} */
let series = { labels: [], halves: [], marks: [] };
/** @type {Answer[]} Those of the first half. */
let steps = [];
/** The label that has each colour. A row keeps its colour while it is among the largest. */
let slots = /** @type {(string | undefined)[]} */ (Array(SERIES).fill(undefined));
/** In pixels: where the pointer is, and where a selection began. */
let cursor = /** @type {number | null} */ (null);
let anchor = /** @type {number | null} */ (null);

/**
 * A round length, of which `milliseconds` hold at most `count`.
 * @param {number} milliseconds
 * @param {number} count
 * @returns {number}
 */
export function round(milliseconds, count) {
  const least = milliseconds / count / 1000;
  return 1000 * (ROUND.find((it) => it >= least) ?? 86_400 * Math.ceil(least / 86_400));
}

/**
 * @param {string} label
 * @returns {string}
 */
export function colour(label) {
  return slots.includes(label) ? `c${slots.indexOf(label)}` : "rest";
}

/**
 * @param {Series} shown
 * @returns {void}
 */
export function showChart(shown) {
  const { labels } = shown;
  const measured = (/** @type {Answer[]} */ all) =>
    all
      .filter(({ seconds }) => seconds > 0)
      .map((step) => ({ ...step, rows: step.rows.filter(({ label }) => labels.includes(label)) }));
  series = { ...shown, halves: shown.halves.map((it) => ({ ...it, steps: measured(it.steps) })) };
  steps = series.halves[0]?.steps ?? [];
  const added = labels.filter((label) => !slots.includes(label));
  slots = slots.map((label) =>
    label !== undefined && labels.includes(label) ? label : added.shift(),
  );
  frame.hidden = steps.length === 0;
  draw();
}

/** @returns {{x: (time: string | number) => number, since: number, until: number, width: number}} */
function axis() {
  const [since, until] = [Date.parse(steps[0]?.since ?? ""), Date.parse(steps.at(-1)?.until ?? "")];
  const width = frame.clientWidth - MARGIN.left - MARGIN.right;
  const x = (/** @type {string | number} */ time) =>
    MARGIN.left + (width * (new Date(time).getTime() - since)) / Math.max(until - since, 1);
  return { x, since, until, width };
}

/**
 * The step at a place, or the nearest one.
 * @param {number} pixel
 * @returns {Answer | undefined}
 */
function stepAt(pixel) {
  const { x } = axis();
  return steps.find(({ until }) => x(until) > pixel) ?? steps.at(-1);
}

/** @returns {Answer[]} The first and the last step under the cursor or in the selection. */
function chosen() {
  const ends = cursor === null ? [] : [cursor, anchor ?? cursor].sort((a, b) => a - b);
  return ends.flatMap((end) => stepAt(end) ?? []);
}

/**
 * The rate at the top of each layer of a step. The last is all its traffic.
 * @param {Answer} step
 * @returns {number[]}
 */
function levels({ rows, total, unit, seconds }) {
  let sum = 0;
  const tops = rows.map((row) => {
    sum += row[unit];
    return sum;
  });
  return [...tops, total[unit]].map((top) => Math.min(top, total[unit]) / seconds);
}

/**
 * Round rates through 0, from `below` under it to `above` over it.
 * @param {number} above
 * @param {number} below
 * @param {Unit} unit
 * @returns {number[]}
 */
function gridRates(above, below, unit) {
  const factor = unit === "bytes" ? 8 : 1;
  const least = Math.max((factor * (above + below)) / 5, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const gap = (power * ([1, 2, 5].find((it) => it * power >= least) ?? 10)) / factor;
  const [up, down] = [Math.max(Math.ceil(above / gap), 1), Math.ceil(below / gap)];
  return Array.from({ length: up + down + 1 }, (_, place) => (place - down) * gap);
}

/**
 * The layers of one half.
 * @param {Answer[]} own
 * @param {(level: number) => number} y
 * @returns {Element[]}
 */
function layersOf(own, y) {
  const [{ x }, stacks] = [axis(), own.map(levels)];
  const colours = [...(own[0]?.rows ?? []).map(({ label }) => colour(label)), "rest"];
  return colours.map((name, layer) => {
    const boxes = own.map((step, place) => {
      const [low, high] = [stacks[place]?.[layer - 1] ?? 0, stacks[place]?.[layer] ?? 0];
      return `M${x(step.since)} ${y(low)}V${y(high)}H${x(step.until)}V${y(low)}Z`;
    });
    return make("path", { class: name, d: boxes.join("") });
  });
}

/** @returns {Element[]} A bar over each wave of each incident. */
function marks() {
  const { x, width } = axis();
  const within = (/** @type {string} */ time) =>
    Math.min(Math.max(x(time), MARGIN.left), MARGIN.left + width);
  // An attack's mark covers an unclear one.
  const ordered = series.marks.toSorted((a, b) => b.verdict.localeCompare(a.verdict));
  return ordered.flatMap(({ verdict, waves }) =>
    waves
      .map(({ since, until }) => ({ x: within(since), width: within(until) - within(since) }))
      .filter(({ width }) => width > 0)
      .map(({ x, width }) =>
        make("rect", {
          class: `mark ${verdict}`,
          x,
          y: 2,
          width: Math.max(width, 3),
          height: 6,
          rx: 2,
        }),
      ),
  );
}

/** @returns {void} */
function draw() {
  const first = steps[0];
  if (!first || frame.clientWidth === 0) {
    return;
  }
  const { x, since, until, width } = axis();
  const [above = 0, below = 0] = series.halves.map((it) => Math.max(...it.steps.flatMap(levels)));
  const rates = gridRates(above, below, first.unit);
  const [floor, lowest, highest] = [
    frame.clientHeight - MARGIN.bottom,
    rates[0] ?? 0,
    rates.at(-1) ?? 1,
  ];
  const y = (/** @type {number} */ level) =>
    floor - ((floor - MARGIN.top) * (level - lowest)) / (highest - lowest);
  const layers = series.halves.flatMap((half, place) =>
    layersOf(half.steps, (level) => y(place ? -level : level)),
  );
  const line = (/** @type {number} */ level, /** @type {string | false} */ kind = false) =>
    make("line", {
      class: kind,
      x1: MARGIN.left,
      x2: MARGIN.left + width,
      y1: y(level),
      y2: y(level),
    });
  const grid = rates.flatMap((level) => [
    line(level),
    make(
      "text",
      { x: MARGIN.left - 8, y: y(level) + 4, "text-anchor": "end" },
      rate(Math.abs(level), first.unit).replace(/\.0+ /, " "),
    ),
  ]);
  const ways = below > 0 && [
    line(0, "zero"),
    ...series.halves.map(({ name }, place) =>
      make(
        "text",
        { class: "way", x: MARGIN.left + 6, y: place ? floor - 6 : MARGIN.top + 14 },
        name,
      ),
    ),
  ];
  const gap = round(until - since, width / (until - since > 86_400_000 ? 170 : 90));
  const times = [];
  for (let time = Math.ceil(since / gap) * gap; x(time) < MARGIN.left + width - 24; time += gap) {
    const text = until - since > 86_400_000 ? moment(time) : clock(time);
    times.push(make("text", { x: x(time), y: floor + 18, "text-anchor": "middle" }, text));
  }
  const [from, to] = chosen();
  const band = from && to && { x: x(from.since), width: x(to.until) - x(from.since) };
  const marked =
    band && make("rect", { class: "band", y: MARGIN.top, height: floor - MARGIN.top, ...band });
  show(
    find("plot"),
    make("svg", { "aria-hidden": "true" }, grid, layers, ways, marks(), times, marked),
  );
  showTip(from, to);
}

/**
 * @param {Answer | undefined} from
 * @param {Answer | undefined} to
 * @returns {void}
 */
function showTip(from, to) {
  const line = (
    /** @type {string} */ label,
    /** @type {Amounts} */ amounts,
    /** @type {string} */ name,
  ) =>
    make(
      "p",
      {},
      make("i", { class: `swatch ${name}` }),
      make("span", {}, label),
      from && figure(amounts, from.unit, from.seconds).join(" "),
    );
  const place = from && from === to ? steps.indexOf(from) : -1;
  const lines = series.halves.flatMap(({ name, steps }) => {
    const { rows = [], total } = steps[place] ?? {};
    const own = rows.map((row) => line(row.label, row, colour(row.label)));
    return total ? [...own, line(`all ${name}`, total, "none")] : [];
  });
  const reaches = (/** @type {{since: string, until: string}} */ wave) =>
    from &&
    to &&
    Date.parse(wave.since) < Date.parse(to.until) &&
    Date.parse(wave.until) > Date.parse(from.since);
  const incidents = series.marks
    .filter(({ waves }) => waves.some(reaches))
    .slice(0, MOST_NAMED)
    .map(({ title, verdict }) =>
      make("div", { class: verdict === "attack" ? "fault" : "caution" }, title),
    );
  find("tip").className = (cursor ?? 0) > frame.clientWidth / 2 ? "left" : "right";
  show(find("tip"), from && to && make("strong", {}, span(from.since, to.until)), incidents, lines);
}

/** @returns {void} */
function zoom() {
  const [from, to] = chosen();
  [cursor, anchor] = [null, null];
  if (from && to) {
    go({ since: from.since, until: to.until, last: "" });
  }
}

/**
 * @param {PointerEvent} event
 * @returns {void}
 */
function point(event) {
  cursor = event.clientX - frame.getBoundingClientRect().left;
  draw();
}

/** @returns {void} */
function leave() {
  [cursor, anchor] = [null, null];
  draw();
}

frame.addEventListener("pointermove", point);
frame.addEventListener("pointerdown", (event) => {
  frame.setPointerCapture(event.pointerId);
  point(event);
  anchor = cursor;
});
frame.addEventListener("pointerup", () => {
  if (anchor !== null && cursor !== null && Math.abs(cursor - anchor) >= LEAST_DRAG) {
    zoom();
  }
  anchor = null;
});
// A finger leaves as it lifts, and its figures should stay.
frame.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && leave());
frame.addEventListener("pointercancel", leave);
frame.addEventListener("blur", leave);
frame.addEventListener("keydown", (event) => {
  const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (way) {
    const here = cursor === null ? undefined : stepAt(cursor);
    const next = here ? (steps[steps.indexOf(here) + way] ?? here) : steps.at(-1);
    const { x } = axis();
    anchor = event.shiftKey ? (anchor ?? cursor) : null;
    cursor = next ? (x(next.since) + x(next.until)) / 2 : null;
    event.preventDefault();
    draw();
  } else if (event.key === "Enter") {
    zoom();
  } else if (event.key === "Escape") {
    leave();
  }
});
new ResizeObserver(draw).observe(frame);
