// Makes the parts of the page. A string always becomes a text node, and never markup, so names and
// tools' output can hold anything.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | (Leaf | Leaf[])[]} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */
/** @typedef {Record<string, string | number | null | undefined>} Place */

/**
 * What a view is given.
 * @typedef {object} Visit
 * @property {URLSearchParams} place The parameters in the address.
 * @property {AbortSignal} signal It is aborted when the user goes elsewhere.
 */

/** How many rows of a long list are shown at first, and then added at each request. */
const ROWS_AT_ONCE = 100;

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes One such as `onclick` takes a function. One that is false is left out.
 * @param {Child[]} children
 */
function complete(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      element.addEventListener(name.slice("on".length), value);
    } else if (value !== false && value !== null && value !== undefined) {
      element.setAttribute(name, String(value));
    }
  }
  fill(element, ...children);
  return element;
}

/**
 * Replaces the children of `element`.
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  const fragment = new DocumentFragment();
  for (const child of children.flat(2)) {
    if (child !== false && child !== null && child !== undefined) {
      fragment.append(typeof child === "number" ? child.toLocaleString("en") : child);
    }
  }
  element.replaceChildren(fragment);
}

/**
 * Like `fill`, and gives the focus back to the new element that has the id of the one that had it.
 * @param {Element} element
 * @param {Child[]} children
 */
export function refill(element, ...children) {
  const focused = element.querySelector(":focus")?.id;
  fill(element, ...children);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return complete(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return complete(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {Place} place */
export function encode(place) {
  const given = Object.entries(place).filter(([, value]) => value !== null && value !== undefined && value !== "");
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

/**
 * @param {Place} place
 * @param {Child[]} children
 */
export function link(place, ...children) {
  return h("a", { href: `#${encode(place)}` }, ...children);
}

/**
 * @param {string} label
 * @param {() => unknown} action
 * @param {string} [kind]
 */
export function button(label, action, kind) {
  return h("button", { type: "button", class: kind, onclick: action }, label);
}

/**
 * @param {string} label
 * @param {() => void} whenTyped
 */
export function filterField(label, whenTyped) {
  return h("input", { type: "search", placeholder: label, "aria-label": label, oninput: whenTyped });
}

/**
 * A form that goes to another place when it is submitted.
 * @param {() => Place} destination
 * @param {Child[]} children
 */
export function goingForm(destination, ...children) {
  /** @param {Event} event */
  const submit = (event) => {
    event.preventDefault();
    location.hash = encode(destination());
  };
  return h("form", { class: "controls", onsubmit: submit }, ...children);
}

/**
 * @param {string} kind
 * @param {Child} text
 */
export function badge(kind, text) {
  return h("span", { class: `badge ${kind}` }, text);
}

/** @param {Child[]} children */
export function note(...children) {
  return h("p", { class: "note" }, ...children);
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function section(title, ...children) {
  return h("section", {}, h("h2", {}, title), ...children);
}

/** @param {[string, Child][]} facts Those without a value are left out. */
export function factList(facts) {
  const known = facts.filter(([, value]) => (Array.isArray(value) ? value.length : value));
  return h(
    "dl",
    { class: "facts" },
    known.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/**
 * @param {Place} place
 * @param {Record<string, string>} titles By the value of the parameter `tab`.
 * @param {string} current
 */
export function tabs(place, titles, current) {
  const links = Object.entries(titles).map(([tab, title]) =>
    h("a", { href: `#${encode({ ...place, tab })}`, "aria-current": tab === current && "page" }, title),
  );
  return h("nav", { class: "tabs", "aria-label": "Views" }, links);
}

/**
 * Adds the first few `items` to `container`, and returns a button that adds more while there are any.
 * @template T
 * @param {Element} container
 * @param {T[]} items
 * @param {(item: T) => Node} show
 */
export function inPortions(container, items, show) {
  let shown = 0;
  const addMore = () => {
    // The portions grow, so that the end of a long list is only a few presses away.
    const portion = items.slice(shown, shown + Math.max(ROWS_AT_ONCE, shown));
    for (const item of portion) container.append(show(item));
    shown += portion.length;
    more.textContent = `Show more (${(items.length - shown).toLocaleString("en")} left)`;
    more.hidden = shown === items.length;
  };
  const more = button("", addMore, "more");
  addMore();
  return more;
}

/**
 * @template T
 * @param {string[]} headings One that starts with `#` is that of a column of numbers.
 * @param {T[]} items
 * @param {(item: T) => Child[]} cells
 */
export function table(headings, items, cells) {
  /** @param {number} column */
  const kind = (column) => ({ class: headings[column].startsWith("#") && "number" });
  const body = h("tbody");
  const more = inPortions(body, items, (item) =>
    h(
      "tr",
      {},
      cells(item).map((cell, column) => h("td", kind(column), cell)),
    ),
  );
  const head = h(
    "tr",
    {},
    headings.map((heading, column) => h("th", { scope: "col", ...kind(column) }, heading.replace("#", ""))),
  );
  return h("div", { class: "card rows" }, h("table", {}, h("thead", {}, head), body), more);
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => Child} show
 */
export function list(items, show) {
  const container = h("ul", { class: "plain" });
  return h(
    "div",
    {},
    container,
    inPortions(container, items, (item) => h("li", {}, show(item))),
  );
}

/**
 * A bar whose length is `share` of the whole, from 0 to 1.
 * @param {number} share
 */
export function meter(share) {
  const bar = h("span");
  bar.style.width = `${Math.max(1, 100 * (share || 0))}%`;
  return h("span", { class: "meter", "aria-hidden": "true" }, bar);
}

/** @param {string} text */
export function code(text) {
  return h("pre", { tabindex: 0 }, text);
}

/** @param {unknown} error */
export function problem(error) {
  const { message, cause } = error instanceof Error ? error : new Error(String(error));
  return h(
    "div",
    { class: "problem", role: "alert" },
    h("strong", {}, message),
    typeof cause === "string" && h("p", {}, cause),
  );
}

/**
 * A part of the page that is filled in when its `contents` have come.
 * @param {Promise<Child>} contents
 */
export function later(contents) {
  const holder = h("div", { "aria-busy": "true" }, h("p", { class: "note waiting" }, "Working it out…"));
  contents.catch(problem).then((child) => {
    fill(holder, child);
    holder.removeAttribute("aria-busy");
  });
  return holder;
}

/**
 * Calls `step` every so often, until it returns false or `signal` is aborted. It rests while the page is hidden.
 * @param {number} milliseconds
 * @param {AbortSignal | null} signal
 * @param {() => Promise<boolean>} step
 */
export async function repeat(milliseconds, signal, step) {
  do {
    await new Promise((resolve) => setTimeout(resolve, milliseconds));
  } while (!signal?.aborted && (document.hidden || (await step())));
}
