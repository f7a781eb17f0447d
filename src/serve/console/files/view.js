// The whole view lives in the address, so that links and the back button work.

import { address } from "./api.js";
import { make } from "./dom.js";

/** @type {View} */
const PLAIN = { page: "", filter: "", by: "", unit: "", last: "", since: "", until: "", rule: "" };

/** @returns {View} */
export function current() {
  const parameters = new URLSearchParams(location.search);
  const entries = Object.keys(PLAIN).map((name) => [name, parameters.get(name) ?? ""]);
  return { ...PLAIN, ...Object.fromEntries(entries) };
}

/**
 * @param {Partial<View>} changes
 * @returns {string}
 */
function changed(changes) {
  return address("./", { ...current(), ...changes });
}

/**
 * Opens another view, or the current one with some changes.
 * @param {string | Partial<View>} target
 * @param {"pushState" | "replaceState"} way
 * @returns {void}
 */
export function go(target, way = "pushState") {
  const url = new URL(typeof target === "string" ? target : changed(target), location.href);
  if (url.href !== location.href) {
    history[way](null, "", url);
  }
  dispatchEvent(new PopStateEvent("popstate"));
}

/**
 * A link to the current view with some changes.
 * @param {Partial<View>} changes
 * @param {Attributes} attributes
 * @param {Child[]} children
 * @returns {Element}
 */
export function link(changes, attributes, ...children) {
  return make("a", { href: changed(changes), "data-go": true, ...attributes }, children);
}

/**
 * Links of which at most one is chosen. Each is its label, its changes, and whether it is chosen.
 * @param {string} name
 * @param {[string, Partial<View>, boolean][]} options
 * @returns {Element}
 */
export function choice(name, options) {
  const links = options.map(([label, changes, isChosen]) =>
    link(changes, { "aria-current": isChosen && "true" }, label),
  );
  return make("div", { class: "choice", role: "group", "aria-label": name }, links);
}

addEventListener("click", (event) => {
  const isPlain = !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  const target = event.target instanceof Element && isPlain ? event.target : null;
  // A whole row stands for its link, unless its text is being selected.
  const row = getSelection()?.isCollapsed === false ? null : target?.closest("tr");
  const anchor = target?.closest("a[data-go]") ?? row?.querySelector("a[data-go]");
  if (anchor instanceof HTMLAnchorElement) {
    event.preventDefault();
    go(anchor.href);
  }
});
