// What must not be missed, on top of every page: open incidents, trouble with the probe, and
// firing alerts. During an incident they are one banner, so that the chart stays in sight.

import { find, make, show } from "./dom.js";
import { moment, whole } from "./format.js";
import { linksOf, peakOf, verdictOf } from "./incidents.js";
import { link } from "./view.js";
import { showWarnings, warningsOf } from "./warnings.js";

const MOST_ALERTS = 3;
/** How long a loss or a warning stays, in milliseconds. The page does not see every epoch. */
const STAY = 60_000;

/** @type {Map<string, Warning & {seen: number}>} */
const warnings = new Map();
let loss = { frames: 0, samples: 0, seen: 0 };

/**
 * @param {"bad" | "doubt"} level
 * @param {string} title
 * @param {Child[]} rest
 * @returns {Element}
 */
export function notice(level, title, ...rest) {
  return make("p", { class: `notice ${level}` }, make("strong", {}, title), " ", rest);
}

/**
 * @param {Loss} lost
 * @returns {number}
 */
function frames(lost) {
  return lost.nic_missed + lost.nic_errors + lost.no_buffer;
}

/**
 * @param {Live} live
 * @returns {Child[]}
 */
function lossNotices({ lost }) {
  const now = { frames: frames(lost), samples: lost.samples };
  if (now.frames !== loss.frames || now.samples !== loss.samples) {
    loss = { ...now, seen: Date.now() };
  }
  const level = Date.now() - loss.seen < STAY ? "bad" : "doubt";
  const missed = `${whole(now.frames)} frames were lost since the probe started. Rates may read low.`;
  const dropped = `The meters dropped ${whole(now.samples)} samples since the probe started.`;
  return [
    now.frames > 0 && notice(level, "Packet loss.", missed),
    now.samples > 0 && level === "bad" && notice("doubt", "Overload.", dropped),
  ];
}

/**
 * @param {EpochReport | null} report
 * @returns {void}
 */
function rememberWarnings(report) {
  for (const warning of warningsOf(report)) {
    warnings.set(warning.code, { ...warning, seen: Date.now() });
  }
  for (const [code, { seen }] of warnings) {
    if (Date.now() - seen > STAY) {
      warnings.delete(code);
    }
  }
}

/**
 * @param {EpochReport | null} report
 * @returns {Child[]}
 */
function alertNotices(report) {
  const firing = (report?.alerts ?? []).filter(({ alert }) => alert.state !== "cleared");
  const notices = firing.slice(0, MOST_ALERTS).map(({ alert, text }) => {
    const traffic = { page: "", filter: alert.filter ?? "", last: "", since: "", until: "" };
    const words = `${text}, since ${moment(alert.since)}. `;
    return notice(
      "bad",
      `Alert ${alert.name}:`,
      words,
      alert.filter && link(traffic, {}, "Show it"),
    );
  });
  const more = firing.length - MOST_ALERTS;
  return [
    ...notices,
    more > 0 && notice("bad", `${more} more alerts.`, link({ page: "health" }, {}, "Show all")),
  ];
}

/**
 * @param {Incident} incident
 * @returns {Element}
 */
function incidentNotice(incident) {
  const { verdict, title, active, since, changes } = incident;
  const change = changes.at(-1);
  return notice(
    verdict === "attack" ? "bad" : "doubt",
    `${verdictOf(incident)}${active ? "" : " in a pause"}:`,
    `${title}, since ${moment(since)}, peak ${peakOf(incident).join(" ")}. `,
    change && make("strong", {}, `It changed at ${moment(change.time)}, so renew the rule. `),
    ...linksOf(incident),
  );
}

/**
 * The `first` notice, with the `others` folded into it under their titles.
 * @param {Element} first
 * @param {Element[]} others
 * @returns {Element}
 */
function folded(first, others) {
  const titles = others.map((it) => it.firstChild?.textContent?.replace(/[:.]$/, ""));
  const summary = make("summary", {}, `Also: ${[...new Set(titles)].join(" · ")}`);
  return make(
    "div",
    { class: first.className },
    [...first.childNodes],
    others.length > 0 && make("details", {}, summary, others),
  );
}

/**
 * @param {Overview} overview
 * @returns {void}
 */
export function showBanner({ status, live, incidents }) {
  const [gravest, ...open] = (incidents?.gravest ?? []).map(incidentNotice);
  const more = (incidents?.open ?? 0) - 1 - open.length;
  const down = status.ports.filter((port) => !port.link_up && !port.removed);
  const failing = status.exports.filter(({ error }) => error);
  const notices = [
    ...(live?.problems ?? []).map((problem) => notice("bad", "Not measuring:", problem)),
    ...open,
    more > 0 &&
      notice("bad", `${more} more incidents.`, link({ page: "incidents" }, {}, "Show all")),
    ...down.map((port) => notice("bad", "Link down:", port.name)),
    ...(live ? [...lossNotices(live), ...alertNotices(live.report)] : []),
    ...failing.map(({ name, error }) => notice("doubt", `Export ${name} fails:`, error)),
  ];
  const hasNotice = (/** @type {Warning} */ { code }) =>
    (code === "link_down" && down.length > 0) || (code === "export_waiting" && failing.length > 0);
  const title = (/** @type {Warning} */ { code }) =>
    live?.report?.warning_codes.includes(code)
      ? "Warning:"
      : `Warning at ${moment(warnings.get(code)?.seen ?? 0)}:`;
  rememberWarnings(live?.report ?? null);
  showWarnings("banner", [...warnings.values()], (own) => {
    const rest = own
      .filter((it) => !hasNotice(it))
      .map((it) => notice("doubt", title(it), it.text));
    const all = [...notices, ...rest].filter((it) => it instanceof Element);
    // The callback may run again, and the fold takes the notice's children.
    const first = /** @type {Element | undefined} */ (gravest?.cloneNode(true));
    show(find("banner"), first ? folded(first, all) : all);
  });
}
