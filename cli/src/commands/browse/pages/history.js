// A package's history as a graph, with the packages that it has branched from, into or merged.

import { ask } from "./api.js";
import { badge, button, fill, h, link, problem, svg } from "./dom.js";
import { authorName, firstLine, moment, packageOf } from "./format.js";

const FIRST_VERSIONS = 200;
/** The height is that of a row in the style sheet, which also has so many colours for lanes. */
const [ROW_HEIGHT, LANE_WIDTH, COLOURS] = [36, 18, 5];

/** @type {(visit: import("./dom.js").Visit) => Promise<import("./dom.js").Child>} */
export const historyView = async ({ place }) => {
  const name = place.get("package") ?? "";
  const holder = h("div", { class: "history" });
  let limit = FIRST_VERSIONS;
  async function show() {
    const versions = await ask("history", { package: name, limit });
    fill(holder, graph(versions, name), h("ul", { class: "plain" }, versions.map(row)));
    more.hidden = versions.length < limit;
    limit *= 2;
  }
  const more = button("Show older versions", () => show().catch((error) => more.replaceWith(problem(error))), "more");
  await show();
  return [h("h1", {}, name), h("div", { class: "card rows" }, holder, more)];
};

/** @param {import("./api.js").Version} version */
function row({ version, tags, message, author, time }) {
  return h(
    "li",
    {},
    link({ view: "version", version, tab: "changes" }, version),
    tags.map((tag) => badge("critical", tag)),
    h("span", { class: "message" }, firstLine(message)),
    h("span", { class: "note" }, `${authorName(author)} · ${moment(time)}`),
  );
}

/**
 * Gives each package a lane. Its versions are one line, so only branches and merges leave a lane.
 * @param {import("./api.js").Version[]} versions Each comes before its parents.
 * @param {string} own The package that gets the first lane.
 */
function graph(versions, own) {
  const rows = new Map(versions.map(({ version }, row) => [version, row]));
  /** @param {string} version A parent that is not listed lies below the last row. */
  const rowOf = (version) => rows.get(version) ?? versions.length;
  const lanes = assignLanes(versions, own, rowOf);
  /** @param {string} version */
  const xOf = (version) => LANE_WIDTH * (1 + (lanes.get(packageOf(version)) ?? 0));
  /** @param {string} version */
  const yOf = (version) => ROW_HEIGHT * (rowOf(version) + 0.5);
  /** @param {string} version */
  const colour = (version) => `lane-${(lanes.get(packageOf(version)) ?? 0) % COLOURS}`;

  const edges = versions.flatMap(({ version, parents }) =>
    parents.map((parent, index) => {
      const [x1, y1, x2, y2] = [xOf(version), yOf(version), xOf(parent), yOf(parent)];
      // A merge bends at once into the lane of what it merges. A branch bends only at its origin.
      const isMerge = index > 0;
      const top = isMerge ? y1 : y2 - ROW_HEIGHT;
      const middle = top + ROW_HEIGHT / 2;
      const d = `M${x1} ${y1}V${top}C${x1} ${middle} ${x2} ${middle} ${x2} ${top + ROW_HEIGHT}V${y2}`;
      return svg("path", { class: `edge ${colour(isMerge ? parent : version)}`, d });
    }),
  );
  const dots = versions.map(({ version }) =>
    svg("circle", { class: colour(version), cx: xOf(version), cy: yOf(version), r: 4.5 }),
  );
  const width = LANE_WIDTH * (Math.max(0, ...lanes.values()) + 2);
  return svg("svg", { width, height: ROW_HEIGHT * versions.length, "aria-hidden": "true" }, edges, dots);
}

/**
 * A package takes the first lane that is free for all the rows that its lines pass.
 * @param {import("./api.js").Version[]} versions
 * @param {string} own
 * @param {(version: string) => number} rowOf
 */
function assignLanes(versions, own, rowOf) {
  /** @type {Map<string, {first: number, last: number}>} */
  const spans = new Map();
  /** @type {(version: string, row: number) => void} */
  const reach = (version, row) => {
    const span = spans.get(packageOf(version)) ?? { first: row, last: row };
    spans.set(packageOf(version), { first: span.first, last: Math.max(span.last, row) });
  };
  versions.forEach(({ version, parents }, row) => {
    reach(version, row);
    parents.forEach((parent, index) => {
      if (index > 0) reach(parent, row);
      reach(index > 0 ? parent : version, rowOf(parent));
    });
  });
  const lanes = new Map([[own, 0]]);
  const busyUntil = [Infinity];
  for (const [name, { first, last }] of spans) {
    if (name === own) continue;
    const free = busyUntil.findIndex((row) => row <= first);
    const lane = free < 0 ? busyUntil.length : free;
    lanes.set(name, lane);
    busyUntil[lane] = last;
  }
  return lanes;
}
