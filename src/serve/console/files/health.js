// The page of the probe's health.

import { make } from "./dom.js";
import { moment, percent, si, span, whole } from "./format.js";
import { table } from "./table.js";

/**
 * @param {string} title
 * @param {string[]} headings
 * @param {Child[][]} rows
 * @returns {Child}
 */
function card(title, headings, rows, remark = "") {
  const note = remark && make("p", { class: "faint" }, remark);
  return (
    rows.length > 0 &&
    make("section", { class: "card" }, make("h2", {}, title), table(headings, rows), note)
  );
}

/**
 * @param {number} share
 * @returns {Element}
 */
function gauge(share) {
  return make("span", {}, make("meter", { value: share, high: 0.85 }), ` ${percent(share)}`);
}

/**
 * @param {string} text
 * @returns {Element}
 */
function fault(text) {
  return make("strong", { class: "fault" }, text);
}

/**
 * @param {number} bytes
 * @returns {string}
 */
function memory(bytes) {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

/**
 * @param {Overview} overview
 * @param {Live} live
 * @returns {Child[]}
 */
export function healthPage({ status, extent }, { lost, frames, report }) {
  const count = (/** @type {number} */ value) => (value > 0 ? fault(whole(value)) : "0");
  const cards = [
    card(
      "Probe",
      ["name", "version", "started", "sample"],
      [
        [
          status.probe,
          status.version,
          moment(status.started),
          status.sample
            ? `${memory(status.sample.memory_bytes)}${extent ? `, ${span(...extent)}` : ""}`
            : "off",
        ],
      ],
    ),
    card(
      "Since the start",
      ["frames", "missed", "damaged", "no buffer", "samples lost"],
      [
        [
          whole(frames),
          ...[lost.nic_missed, lost.nic_errors, lost.no_buffer, lost.samples].map(count),
        ],
      ],
    ),
    card(
      "Ports",
      ["port", "driver", "link", "speed", "queues", "frames"],
      status.ports.map((port) => [
        port.name,
        port.driver,
        port.link_up && !port.removed ? "up" : fault(port.removed ? "removed" : "down"),
        port.speed_mbps ? si(1e6 * port.speed_mbps, "bps") : "–",
        String(port.queues),
        whole(port.frames),
      ]),
    ),
    card(
      "Cores",
      ["role", "CPU", "load"],
      status.cores.map((core) => [
        `${core.role} ${core.index}`,
        String(core.cpu),
        core.stalled ? fault("stalled") : gauge(core.load),
      ]),
      "An RX core's load overstates its need. Go by the missed frames.",
    ),
    card(
      "Meters",
      ["meter", "fullest ring", "fullest table", "memory"],
      status.meters.map((meter) => [
        meter.name,
        gauge(meter.ring_fill),
        gauge(meter.table_fill),
        memory(meter.memory_bytes),
      ]),
    ),
    card(
      "Exports",
      ["export", "delivered", "queued", "dropped", "state"],
      status.exports.map((it) => [
        it.name,
        whole(it.delivered),
        whole(it.queued),
        count(it.dropped),
        it.error ? fault(it.error) : "working",
      ]),
    ),
    card(
      "Alerts",
      ["alert", "state", "since", "reading"],
      (report?.alerts ?? []).map(({ alert, text }) => [
        alert.name,
        alert.state,
        moment(alert.since),
        text,
      ]),
    ),
  ];
  return [make("div", { class: "cards" }, cards)];
}
