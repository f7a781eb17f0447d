// The boxes for the filter and the key, and the filter's completions.

import { find, make, show } from "./dom.js";
import { go } from "./view.js";

const MOST_OFFERS = 8;
/** The words after which a condition begins. */
const OPENERS = new Set(["", "and", "or", "not", "src", "dst", "tcp", "udp", "sctp", "ip", "ip6"]);

/** @type {HTMLInputElement} */
const box = find("filter");
/** @type {HTMLInputElement} */
const by = find("by");
const list = find("offers");

/** @type {Words} */
let known = { words: [], networks: [], inputs: [], keys: [] };
/** What is on offer, the place of the chosen one, and the start of the text that it would replace. */
let state = { offers: /** @type {string[]} */ ([]), chosen: -1, start: 0 };

/**
 * @param {Words} words
 * @returns {void}
 */
export function learn(words) {
  known = words;
  show(
    find("keys"),
    words.keys.map((value) => make("option", { value })),
  );
}

/**
 * @param {string} key
 * @returns {boolean}
 */
export function isUsable(key) {
  return known.keys.includes(key);
}

/**
 * @param {View} view
 * @returns {void}
 */
export function fill(view) {
  box.value = view.filter;
  by.value = view.by;
  offer([], 0);
}

/**
 * @param {string[]} offers
 * @param {number} start
 * @returns {void}
 */
function offer(offers, start, chosen = -1) {
  state = { offers, chosen, start };
  const option = (/** @type {string} */ text, /** @type {number} */ place) =>
    make(
      "div",
      { id: `offer-${place}`, role: "option", "aria-selected": String(place === chosen) },
      text,
    );
  show(list, offers.map(option));
  list.hidden = offers.length === 0;
  box.setAttribute("aria-expanded", String(!list.hidden));
  box.setAttribute("aria-activedescendant", chosen < 0 ? "" : `offer-${chosen}`);
}

/** @returns {void} */
function complete() {
  const before = box.value.slice(0, box.selectionStart ?? undefined);
  const named = /\b(network|input) +("[^"]*|'[^']*|[^\s"'()]*)$/.exec(before);
  if (named) {
    const [, previous, typed = ""] = named;
    const wanted = typed.replace(/^["']/, "").toLowerCase();
    const names = previous === "network" ? known.networks : known.inputs;
    const offers = names.filter((name) => name.toLowerCase().includes(wanted));
    offer(offers.slice(0, MOST_OFFERS), before.length - typed.length);
    return;
  }
  const word = /[^\s()]*$/.exec(before)?.[0] ?? "";
  const earlier =
    /([^\s()]*)[\s()]*$/.exec(before.slice(0, before.length - word.length))?.[1] ?? "";
  const words = OPENERS.has(earlier.toLowerCase()) ? known.words : ["and", "or"];
  const offers = words.filter((it) => word && it !== word && it.startsWith(word.toLowerCase()));
  offer(offers.slice(0, MOST_OFFERS), before.length - word.length);
}

/**
 * @param {string} text
 * @returns {void}
 */
function accept(text) {
  box.setRangeText(`${text} `, state.start, box.selectionStart ?? box.value.length, "end");
  complete();
}

box.addEventListener("input", complete);
box.addEventListener("blur", () => offer([], 0));
box.addEventListener("keydown", (event) => {
  const { offers, chosen, start } = state;
  const text = offers[chosen];
  if (offers.length && (event.key === "ArrowDown" || event.key === "ArrowUp")) {
    const next = event.key === "ArrowDown" ? chosen + 1 : Math.max(chosen, 0) - 1;
    offer(offers, start, (next + offers.length) % offers.length);
  } else if (text && (event.key === "Enter" || event.key === "Tab")) {
    accept(text);
  } else if (event.key === "Escape") {
    offer([], 0);
  } else {
    return;
  }
  event.preventDefault();
});
list.addEventListener("mousedown", (event) => {
  event.preventDefault();
  if (event.target instanceof Element && event.target !== list) {
    accept(event.target.textContent ?? "");
  }
});
find("question").addEventListener("submit", (event) => {
  event.preventDefault();
  go({ filter: box.value.trim(), by: by.value.trim() });
});
