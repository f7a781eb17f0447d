// Builds the page from nodes. Text is only ever text: nothing here parses markup.

const SHAPES = new Set(["svg", "g", "path", "line", "rect", "text"]);

/**
 * A new element. An attribute that is `false` or missing is left out, and so is such a child.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {(Child | Child[])[]} children
 * @returns {Element}
 */
export function make(tag, attributes = {}, ...children) {
  const element = SHAPES.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== undefined) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  for (const child of children.flat()) {
    if (child) {
      element.append(child);
    }
  }
  return element;
}

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @returns {T}
 */
export function find(id) {
  return /** @type {T} */ (document.getElementById(id));
}

/**
 * Makes `parent` hold `children`. It changes only what differs, so that the focus, a selection and
 * an open `details` outlast each epoch.
 * @param {Element} parent
 * @param {(Child | Child[])[]} children
 * @returns {void}
 */
export function show(parent, ...children) {
  const wanted = [...make("div", {}, ...children).childNodes];
  wanted.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) {
      parent.append(node);
    } else if (old.nodeName !== node.nodeName) {
      old.replaceWith(node);
    } else if (old instanceof Element && node instanceof Element) {
      copyAttributes(node, old);
      show(old, [...node.childNodes]);
    } else if (old.nodeValue !== node.nodeValue) {
      old.nodeValue = node.nodeValue;
    }
  });
  while (parent.childNodes.length > wanted.length) {
    parent.lastChild?.remove();
  }
}

/**
 * @param {Element} from
 * @param {Element} to
 * @returns {void}
 */
function copyAttributes(from, to) {
  for (const name of to.getAttributeNames()) {
    if (!from.hasAttribute(name) && name !== "open") {
      to.removeAttribute(name);
    }
  }
  for (const { name, value } of from.attributes) {
    if (to.getAttribute(name) !== value) {
      to.setAttribute(name, value);
    }
  }
}

/**
 * What stands in the place of a page that has nothing to show.
 * @param {string} title
 * @param {string} advice
 * @returns {Element}
 */
export function blank(title, advice) {
  return make("section", { class: "card blank" }, make("h2", {}, title), make("p", {}, advice));
}
