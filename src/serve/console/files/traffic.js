// The first page: the chart and the table for the question in the address.

import { address } from "./api.js";
import { notice } from "./banner.js";
import { colour, showChart } from "./chart.js";
import { blank, find, make, show } from "./dom.js";
import { figure, span } from "./format.js";
import { unitOf } from "./incidents.js";
import { BEST, bestKey } from "./narrow.js";
import { presetPicker } from "./picker.js";
import { answersTo, askSeries, Refusal } from "./series.js";
import { owners, trafficTable } from "./table.js";
import { choice, go, link } from "./view.js";
import { showWarnings, warningsOf } from "./warnings.js";

const SPANS = ["10s", "1min", "5min", "1h", "6h", "1d"];
const LIVE_SPAN = "1min";
const CSV_ROWS = "1000";

/**
 * The unit that was chosen, or else that of the gravest open attack.
 * @param {View} view
 * @param {Overview} overview
 * @returns {string}
 */
export function unitFor({ unit }, { incidents }) {
  const attack = incidents?.gravest.find(({ verdict }) => verdict === "attack");
  return unit || (attack ? unitOf(attack) : "bytes");
}

/**
 * @param {View} view
 * @param {Overview} overview
 * @returns {Record<string, string>}
 */
function question(view, overview) {
  const { filter, by, last, since, until } = view;
  const usual = overview.live && !since ? LIVE_SPAN : "";
  return { filter, by, unit: unitFor(view, overview), since, until, last: last || usual };
}

/**
 * @param {View} view
 * @param {Overview} overview
 * @returns {void}
 */
export function showChoices(view, overview) {
  const asked = question(view, overview);
  /** @type {(last: string) => [string, Partial<View>, boolean]} */
  const preset = (last) => [
    last.replace(/\d+/, "$& ") || "All",
    { last, since: "", until: "" },
    asked.last === last && !view.since && !view.until,
  ];
  const isPackets = asked.unit === "packets";
  show(find("spans"), choice("Span", [...SPANS, ...(overview.live ? [] : [""])].map(preset)));
  show(
    find("options"),
    choice("Unit", [
      ["bit/s", { unit: "bytes" }, !isPackets],
      ["packets/s", { unit: "packets" }, isPackets],
    ]),
    view.filter && link({ filter: "", by: "" }, { class: "button" }, "Clear the filter"),
    make(
      "a",
      {
        class: "button last",
        href: address("query.csv", { ...asked, top: CSV_ROWS }),
        download: true,
      },
      "Download CSV",
    ),
  );
}

/**
 * A packet that has no ports counts under port 0.
 * @param {Row} row
 * @param {string} by
 * @returns {string}
 */
function labelOf({ label, sport, dport }, by) {
  const [protocol = ""] = label.split(" ");
  if (!["proto+sport", "proto+dport"].includes(by) || sport || dport) {
    return label;
  }
  return ["tcp", "udp", "sctp"].includes(protocol) ? `${protocol} fragments, or port 0` : protocol;
}

/**
 * @param {Answer} answer
 * @returns {void}
 */
function showAnswer(answer) {
  const { total, unit, seconds, by } = answer;
  const rows = answer.rows.map((row) => ({
    label: [
      make("i", { class: `swatch ${colour(row.label)}` }),
      link({ filter: row.filter, by: BEST }, {}, labelOf(row, by)),
      owners(row.names),
    ],
    amounts: row,
    colour: colour(row.label),
  }));
  const totals = [unit, /** @type {Unit} */ (unit === "bytes" ? "packets" : "bytes")].map((of) => {
    const [value, margin] = figure(total, of, seconds);
    return make(
      "p",
      { class: of === unit ? "total" : "total faint" },
      value,
      " ",
      make("small", {}, margin),
    );
  });
  show(
    find("summary"),
    totals,
    make("p", { class: "faint last" }, `Mean from ${span(answer.since, answer.until)}`),
  );
  show(
    find("rows"),
    make(
      "p",
      { class: "faint legend" },
      make("i", { class: "swatch rest" }),
      "other · Drag over the chart to zoom, and click a row to narrow to it.",
    ),
    trafficTable(by, rows, { unit, seconds, total: total[unit] }),
  );
}

/**
 * @param {View} view
 * @param {Answer} answer
 * @returns {Element}
 */
function nothing({ filter }, { total, seconds, since, until }) {
  const when = `from ${span(since, until)}`;
  if (!filter) {
    return blank(
      "No traffic",
      `No IP packet arrived ${when}. Check the mirror port or the tap, and the Health page.`,
    );
  }
  const [most] = figure(total, "packets", seconds);
  const escaped = total.packets_upper > 0 ? ` Up to ${most} may have escaped the sample.` : "";
  return blank("Nothing matches", `No sampled packet ${when} passes this filter.${escaped}`);
}

/**
 * Asks, and returns the function that shows the reply and tells whether that was an answer.
 * @param {View} view
 * @param {Overview} overview
 * @returns {Promise<() => boolean>}
 */
export async function askTraffic(view, overview) {
  const asked = question(view, overview);
  if (view.by === BEST) {
    const by = await bestKey(asked);
    return () => {
      go({ by }, "replaceState");
      return true;
    };
  }
  /** @type {{found?: Answer, series?: Series, refusal?: Refusal}} */
  let reply = {};
  try {
    const [found] = await answersTo(asked);
    reply = found?.rows.length
      ? { found, series: await askSeries(asked, found, overview) }
      : { found };
  } catch (refusal) {
    if (!(refusal instanceof Refusal)) {
      throw refusal;
    }
    reply = { refusal };
  }
  return () => {
    const { found, series, refusal } = reply;
    const isAsked = Boolean(view.last || view.since);
    const warnings = warningsOf(found).filter(
      ({ code }) => isAsked || !["start_missing", "end_missing"].includes(code),
    );
    show(find("mistake"), refusal?.message);
    find("filter").setAttribute("aria-invalid", String(refusal?.parameter === "filter"));
    showWarnings("remarks", warnings, (own) =>
      show(
        find("remarks"),
        own.map(({ text }) => notice("doubt", "Warning:", text)),
        found?.rows.length === 0 && nothing(view, found),
      ),
    );
    find("answer").hidden = find("rows").hidden = !series;
    if (found && series) {
      showChart(series);
      showAnswer(found);
      presetPicker(found);
    }
    return !refusal;
  };
}
