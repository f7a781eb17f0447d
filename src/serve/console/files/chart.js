// Traffic over time, stacked by the largest rows. Dragging over it zooms in.

import { find, make, show } from "./dom.js";
import { clock, figure, moment, rate, span } from "./format.js";
import { go } from "./view.js";

/** The rows that get a colour of their own. */
export const SERIES = 8;
/** In seconds: the lengths of steps, and the distances between the times on the axis. */
const ROUND = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400,
];
const MARGIN = { left: 68, right: 6, top: 10, bottom: 24 };
/** A drag of fewer pixels is a click. */
const LEAST_DRAG = 6;

const frame = find("chart");
/** @type {Answer[]} */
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
 * @param {Answer[]} answers One for each step, all with the same rows.
 * @returns {void}
 */
export function showChart(answers) {
  steps = answers.filter(({ seconds }) => seconds > 0);
  const labels = answers[0]?.rows.map(({ label }) => label) ?? [];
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
 * Round rates from 0 up to at least `most`.
 * @param {number} most
 * @param {Unit} unit
 * @returns {number[]}
 */
function gridRates(most, unit) {
  const factor = unit === "bytes" ? 8 : 1;
  const least = Math.max((factor * most) / 5, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const gap = (power * ([1, 2, 5].find((it) => it * power >= least) ?? 10)) / factor;
  return Array.from({ length: Math.max(Math.ceil(most / gap), 1) + 1 }, (_, place) => place * gap);
}

/** @returns {void} */
function draw() {
  const first = steps[0];
  if (!first || frame.clientWidth === 0) {
    return;
  }
  const { x, since, until, width } = axis();
  const stacks = steps.map(levels);
  const rates = gridRates(Math.max(...stacks.flat()), first.unit);
  const floor = frame.clientHeight - MARGIN.bottom;
  const y = (/** @type {number} */ level) =>
    floor - ((floor - MARGIN.top) * level) / (rates.at(-1) ?? 1);
  const layers = [...first.rows.map(({ label }) => colour(label)), "rest"].map((name, layer) => {
    const boxes = steps.map((step, place) => {
      const [low, high] = [stacks[place]?.[layer - 1] ?? 0, stacks[place]?.[layer] ?? 0];
      return `M${x(step.since)} ${y(low)}V${y(high)}H${x(step.until)}V${y(low)}Z`;
    });
    return make("path", { class: name, d: boxes.join("") });
  });
  const grid = rates.flatMap((level) => [
    make("line", { x1: MARGIN.left, x2: MARGIN.left + width, y1: y(level), y2: y(level) }),
    make(
      "text",
      { x: MARGIN.left - 8, y: y(level) + 4, "text-anchor": "end" },
      rate(level, first.unit).replace(/\.0+ /, " "),
    ),
  ]);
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
  show(find("plot"), make("svg", { "aria-hidden": "true" }, grid, layers, times, marked));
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
  const lines = from &&
    from === to && [
      ...from.rows.map((row) => line(row.label, row, colour(row.label))),
      line("all", from.total, "none"),
    ];
  find("tip").className = (cursor ?? 0) > frame.clientWidth / 2 ? "left" : "right";
  show(find("tip"), from && to && make("strong", {}, span(from.since, to.until)), lines);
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
