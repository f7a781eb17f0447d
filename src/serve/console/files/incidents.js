// The list of incidents, and what the other pages say of one.

import { ask } from "./api.js";
import { blank, make } from "./dom.js";
import { figure, length, moment, span } from "./format.js";
import { link } from "./view.js";
import { doubt } from "./warnings.js";

/** The incidents on the page, and the milliseconds after which it asks again. */
const MOST_LISTED = 200;
const PAUSE = 2000;
/** A flood of packets that are shorter on average harms by their number. */
const SHORT_PACKET = 200;
/** The milliseconds before and after an incident that its traffic is shown with, at least. */
const LEAST_MARGIN = 15_000;

/** @type {{time: number, reply: Reply<Listed> | null}} */
let last = { time: 0, reply: null };

/**
 * The unit in which an incident shows best.
 * @param {Incident} incident
 * @returns {Unit}
 */
export function unitOf({ total }) {
  return total.bytes < SHORT_PACKET * total.packets ? "packets" : "bytes";
}

/**
 * @param {Incident} incident
 * @returns {string}
 */
export function verdictOf({ verdict }) {
  return verdict === "attack" ? "Attack" : "Unclear surge";
}

/**
 * @param {Incident} incident
 * @returns {[string, string]}
 */
export function peakOf(incident) {
  doubt(incident, [incident.peak, incident.total]);
  return figure(incident.peak, unitOf(incident), 1);
}

/**
 * The links to its report and to its victim's traffic.
 * @param {Incident} incident
 * @returns {Child[]}
 */
export function linksOf(incident) {
  const [since, until] = [Date.parse(incident.since), Date.parse(incident.until)];
  const margin = Math.max(LEAST_MARGIN, (until - since) / 8);
  const time = (/** @type {number} */ at) => new Date(1000 * Math.round(at / 1000)).toISOString();
  const traffic = {
    page: "",
    filter: `dst ${incident.victim.includes("/") ? "net" : "host"} ${incident.victim}`,
    by: "best",
    unit: unitOf(incident),
    last: "",
    since: time(since - margin),
    until: incident.ongoing ? "" : time(until + margin),
  };
  return [
    make("a", { href: `incidents/${encodeURIComponent(incident.id)}.html` }, "Report"),
    " · ",
    link(traffic, {}, "Traffic"),
  ];
}

/**
 * @param {Incident} incident
 * @param {boolean} isLive
 * @returns {Element}
 */
function entry(incident, isLive) {
  const { since, until, ongoing, active, waves, changes } = incident;
  const state = !isLive ? "Not over" : active ? "Going on" : "In a pause";
  /** @type {(name: string, figure: string[]) => Element} */
  const fact = (name, [value, margin]) =>
    make("div", {}, make("dt", {}, name), make("dd", {}, value, " ", make("small", {}, margin)));
  const tone = incident.verdict === "attack" ? "bad" : "doubt";
  const change = changes.at(-1);
  return make(
    "li",
    { class: "card" },
    make(
      "div",
      { class: "about" },
      make("h3", {}, incident.title),
      make(
        "p",
        { class: "faint" },
        make("span", { class: `pill ${tone}` }, verdictOf(incident)),
        " ",
        ongoing && [make("span", { class: "pill" }, state), " "],
        span(since, until),
        " · ",
        linksOf(incident),
      ),
      change &&
        make("p", { class: "caution" }, `Earlier rules miss it since ${moment(change.time)}.`),
    ),
    make(
      "dl",
      {},
      fact("Peak", peakOf(incident)),
      fact("Volume", figure(incident.total, "bytes", 0)),
      fact(waves.length > 1 ? `${waves.length} waves in` : "Length", [
        length(Date.parse(until) - Date.parse(since)),
      ]),
    ),
  );
}

/**
 * The page as of the last reply. It asks again if that is due.
 * @param {Overview} overview
 * @returns {Child[]}
 */
export function incidentsPage({ incidents, live }) {
  if (Date.now() - last.time > PAUSE) {
    last.time = Date.now();
    /** @type {Promise<Reply<Listed>>} */
    const asked = ask("incidents", { top: String(MOST_LISTED) });
    asked.then((reply) => (last = { ...last, reply })).catch(() => {});
  }
  const { reply } = last;
  if (!reply?.ok) {
    return [reply && blank("No incidents are kept", reply.error)];
  }
  const more = (incidents?.kept ?? 0) - MOST_LISTED;
  const advice = live
    ? "Attacks and unclear surges show here within seconds."
    : "These files hold no attack and no unclear surge.";
  return [
    ...reply.warnings.map((text) => make("p", { class: "notice doubt" }, text)),
    reply.answers.length === 0 && blank("No incidents", advice),
    make(
      "ol",
      { id: "incidents" },
      reply.answers.map((it) => entry(it, live !== null)),
    ),
    more > 0 &&
      make("p", { class: "faint" }, `The command flowsieve incidents lists ${more} more.`),
  ];
}
