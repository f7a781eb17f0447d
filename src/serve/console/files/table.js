// Tables, and rows of traffic with their intervals drawn.

import { make } from "./dom.js";
import { figure, margin, over, percent } from "./format.js";

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 * @returns {Element}
 */
export function table(headings, rows) {
  const head = make(
    "tr",
    {},
    headings.map((text) => make("th", { scope: "col" }, text)),
  );
  const body = rows.map((cells) =>
    make(
      "tr",
      {},
      cells.map((cell) => make("td", {}, cell)),
    ),
  );
  return make(
    "div",
    { class: "scroll" },
    make("table", {}, make("thead", {}, head), make("tbody", {}, body)),
  );
}

/**
 * The `names` of a row's networks, to go after its label.
 * @param {string[] | undefined} names
 * @returns {Child}
 */
export function owners(names) {
  return Boolean(names?.length) && make("span", { class: "faint" }, ` ${names?.join(" > ")}`);
}

/**
 * A bar up to the estimate, and whiskers over its interval.
 * @param {Amounts} amounts
 * @param {Unit} unit
 * @param {{most: number, seconds: number, colour: string}} scale
 * @returns {Element}
 */
function bar(amounts, unit, { most, seconds, colour }) {
  const [lower, upper] = [amounts[`${unit}_lower`], amounts[`${unit}_upper`]];
  const at = (/** @type {number} */ amount) => `${((99.5 * amount) / most).toFixed(2)}%`;
  const whiskers = [
    make("line", { x1: at(lower), x2: at(upper), y1: 8, y2: 8 }),
    ...[lower, upper].map((end) => make("line", { x1: at(end), x2: at(end), y1: 1, y2: 15 })),
  ];
  const label =
    lower < upper
      ? `${over(lower, unit, seconds)} to ${over(upper, unit, seconds)}`
      : margin(amounts, unit);
  return make(
    "td",
    { class: "bar", title: label },
    make(
      "svg",
      { role: "img", "aria-label": label },
      make("rect", { class: colour, y: 3, height: 10, rx: 2, width: at(amounts[unit]) }),
      lower < upper && whiskers,
    ),
  );
}

/**
 * @param {string} key The heading over the labels.
 * @param {{label: Child[], amounts: Amounts, colour: string}[]} rows An unknown amount is NaN.
 * @param {{unit: Unit, seconds: number, total: number}} whole
 * @returns {Element}
 */
export function trafficTable(key, rows, { unit, seconds, total }) {
  const most = Math.max(1, ...rows.map(({ amounts }) => amounts[`${unit}_upper`]));
  /** @type {Unit[]} */
  const units = ["bytes", "packets"];
  const kind = (/** @type {Unit} */ of) => (of === unit ? "figure" : "figure minor");
  const cell = (/** @type {Amounts} */ amounts, /** @type {Unit} */ of) => {
    const [value, error] = Number.isNaN(amounts[of]) ? ["–", ""] : figure(amounts, of, seconds);
    return make("td", { class: kind(of) }, value, " ", make("small", {}, error));
  };
  const names =
    seconds > 0 ? { bytes: "bit/s", packets: "packets/s" } : { bytes: "bytes", packets: "packets" };
  const head = make(
    "tr",
    {},
    make("th", { scope: "col" }, key),
    units.map((of) => make("th", { scope: "col", class: kind(of) }, names[of], " ", make("small"))),
    make("th", { scope: "col", class: "share" }, "share"),
    make("th", { scope: "col", class: "bar" }, "95% confidence interval"),
  );
  const body = rows.map(({ label, amounts, colour }) =>
    make(
      "tr",
      {},
      make("td", { class: "label" }, label),
      units.map((of) => cell(amounts, of)),
      make("td", { class: "share" }, percent(amounts[unit] / Math.max(total, 1))),
      bar(amounts, unit, { most, seconds, colour }),
    ),
  );
  return make("table", { class: "traffic" }, make("thead", {}, head), make("tbody", {}, body));
}
