// The picker for a span of dates and times.

import { find } from "./dom.js";
import { go } from "./view.js";

/** @type {HTMLDetailsElement} */
const picker = find("picker");
/** @type {HTMLInputElement} */
const from = find("from");
/** @type {HTMLInputElement} */
const to = find("to");

/**
 * Has the picker start from the span that is shown, unless someone is at it.
 * @param {Answer} answer
 * @returns {void}
 */
export function presetPicker({ since, until }) {
  const local = (/** @type {string} */ time) =>
    new Date(1000 * Math.round(Date.parse(time) / 1000)).toLocaleString("sv").replace(" ", "T");
  if (!picker.open) {
    [from.value, to.value] = [local(since), local(until)];
  }
}

find("times").addEventListener("submit", (event) => {
  const time = (/** @type {HTMLInputElement} */ { value }) =>
    value && new Date(value).toISOString();
  event.preventDefault();
  picker.open = false;
  go({ since: time(from), until: time(to), last: "" });
});
picker.addEventListener("keydown", (event) => {
  picker.open &&= event.key !== "Escape";
});
