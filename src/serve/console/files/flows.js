// The page of the meters: their flows in the latest epoch.

import { blank, make } from "./dom.js";
import { over, span, whole } from "./format.js";
import { owners, trafficTable } from "./table.js";
import { doubt } from "./warnings.js";

/**
 * @param {Meter["flows"][number]["flow"]} flow
 * @returns {Amounts} With NaN for what the meter cannot tell.
 */
function amounts(flow) {
  const known = (/** @type {keyof Amounts} */ name) => Number(flow[name] ?? Number.NaN);
  return {
    bytes: known("bytes"),
    bytes_lower: known("bytes_lower"),
    bytes_upper: known("bytes_upper"),
    packets: known("packets"),
    packets_lower: known("packets_lower"),
    packets_upper: known("packets_upper"),
    exact: flow.exact === true,
  };
}

/**
 * @param {Meter} meter
 * @param {EpochReport} report
 * @returns {Element}
 */
function card(
  { name, key, unit, threshold, active_flows: count, listed, flows, unlisted },
  report,
) {
  const { seconds } = report;
  const facts = [
    unit && threshold !== null && `It lists the flows from ${over(threshold, unit, seconds)} on`,
    count &&
      `${whole(count.estimate)} flows in all (${whole(count.lower)} to ${whole(count.upper)})`,
    listed > flows.length && `These are the first ${flows.length} of ${whole(listed)}`,
    unlisted,
  ];
  const rows = flows.map(({ label, names, flow }) => ({
    label: [label, owners(names)],
    amounts: amounts(flow),
    colour: "c0",
  }));
  doubt(
    report,
    rows.map((row) => row.amounts),
  );
  return make(
    "section",
    { class: "card" },
    make("h2", {}, `${name}, by ${key}`),
    make(
      "p",
      { class: "faint" },
      facts.map((fact) => fact && `${fact}. `),
    ),
    unit &&
      rows.length > 0 &&
      trafficTable("flow", rows, { unit, seconds, total: report.totals[unit] }),
  );
}

/**
 * @param {Live} live
 * @returns {Child[]}
 */
export function flowsPage({ report }) {
  if (!report) {
    return [blank("Waiting for the first epoch", "The probe has just started.")];
  }
  const heading = make(
    "p",
    { class: "faint" },
    `Epoch ${report.epoch}, ${span(report.start, report.end)}`,
  );
  return [heading, ...report.meters.map((meter) => card(meter, report))];
}
