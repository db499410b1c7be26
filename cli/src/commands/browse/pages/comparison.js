// Two builds side by side, with what differed: their imports, their sources and their tools.

import { ask } from "./api.js";
import { changesView } from "./changes.js";
import { Chart } from "./chart.js";
import { badge, encode, factList, goingForm, h, later, link, list, note, section, table } from "./dom.js";
import { buildTitle, counted, duration, moment, packageOf } from "./format.js";

/** How many of a tool's differing files or words are named. */
const NAMED = 8;

/**
 * @param {import("./dom.js").Visit} visit
 * @param {import("./build.js").LiveBuild} build
 * @param {import("./api.js").Summary[]} all The newest is first.
 */
export function comparisonTab({ place, signal }, build, all) {
  const others = all.filter(({ id }) => id !== build.id);
  if (others.length === 0) return note("There is no other build to compare this one with.");
  const otherId = place.get("with") ?? likeliest(build.data.summary, others).id;
  const choice = h(
    "select",
    { name: "with" },
    others.map((other) =>
      h(
        "option",
        { value: other.id, selected: other.id === otherId },
        `${buildTitle(other)}, ${moment(other.started)}, ${counted(other.counts.tools_run, "tool")}`,
      ),
    ),
  );
  const form = goingForm(
    () => ({ build: build.id, tab: "compare", with: choice.value }),
    h("label", {}, "With ", choice),
    h("button", {}, "Compare"),
  );
  return h("div", {}, form, later(compare(build.data, otherId, signal)));
}

/**
 * The last earlier build of the same package that ran a tool, or the nearest thing to that.
 * @param {import("./api.js").Summary} build
 * @param {import("./api.js").Summary[]} others
 */
function likeliest(build, others) {
  /** @param {string} name */
  const stem = (name) => (/\/\d+$/.test(name) ? packageOf(name) : name);
  const related = others.filter((other) => stem(other.name) === stem(build.name));
  const earlier = related.filter((other) => other.started < build.started);
  return earlier.find((other) => other.counts.tools_run > 0) ?? earlier.at(0) ?? related.at(-1) ?? others[0];
}

/**
 * @param {import("./api.js").Build} own
 * @param {string} otherId
 * @param {AbortSignal} signal
 */
async function compare(own, otherId, signal) {
  const builds = [own, await ask("build", { id: otherId })].sort((a, b) => a.summary.started - b.summary.started);
  const [first, second] = builds.map((build) => build.summary.id);
  const { imports, tools } = await ask("comparison", { first, second });
  const length = Math.max(...builds.map((build) => build.summary.seconds));
  const sides = builds.map((build, side) => sideCard(build, ["Earlier", "Later"][side], length, signal));
  const importChanges = imports.flatMap((names, side) =>
    names.map((name) => [h("span", { class: side ? "added" : "removed" }, side ? "+ " : "− ", name)]),
  );
  // A running build may have gained tools since it was read.
  const known = tools.filter(({ positions }) =>
    positions.every((position, side) => (position ?? -1) < builds[side].tools.length),
  );
  return [
    h("div", { class: "columns" }, sides),
    importChanges.length > 0 &&
      section(
        "Imports",
        list(importChanges, (line) => line),
      ),
    section("Tools", toolTable(known, builds)),
    section("Sources", later(changesView(first, second, { build: second }))),
  ];
}

/**
 * @param {import("./api.js").Build} build
 * @param {string} role
 * @param {number} length
 * @param {AbortSignal} signal
 */
function sideCard(build, role, length, signal) {
  const { summary } = build;
  const chart = new Chart(signal, (tool) => {
    location.hash = encode({ build: summary.id, tool });
  });
  chart.show(build, length);
  return h(
    "section",
    { class: "card details" },
    h("h2", {}, `${role}: `, link({ build: summary.id }, buildTitle(summary)), badge(summary.state, summary.state)),
    factList([
      ["Started", moment(summary.started)],
      ["Time", `${duration(summary.seconds)}, with a critical path of ${duration(build.critical_seconds)}`],
      [
        "Tools",
        `${summary.counts.tools_run.toLocaleString("en")} ran, ${summary.counts.tools_cached.toLocaleString("en")} from the cache`,
      ],
    ]),
    chart.element,
  );
}

/**
 * @param {import("./api.js").ToolPair[]} pairs
 * @param {import("./api.js").Build[]} builds
 */
function toolTable(pairs, builds) {
  if (pairs.length === 0) return note("Neither build ran a tool.");
  /** @param {import("./api.js").ToolPair} pair */
  const toolsOf = ({ positions }) =>
    positions.map((position, side) => (position === null ? null : builds[side].tools[position]));
  /** @param {import("./api.js").ToolPair} pair Those that ran in both come first, and then the later build's. */
  const rank = ({ positions: [first, second] }) => (second === null ? 2 : first === null ? 1 : 0);
  return table(
    ["Tool", "#Earlier", "#Later", "What differed"],
    pairs.toSorted((a, b) => rank(a) - rank(b)),
    (pair) => {
      const [first, second] = toolsOf(pair);
      const times = [first, second].map((tool, side) =>
        tool
          ? link(
              { build: builds[side].summary.id, tool: pair.positions[side] },
              duration(tool.time),
              !tool.ok && badge("failed", "failed"),
            )
          : "–",
      );
      const named = second ?? first;
      const difference =
        first && second
          ? differences(pair)
          : h("span", { class: "note" }, `It ran only in the ${first ? "earlier" : "later"} build.`);
      return [[named?.label, h("span", { class: "note" }, ` ${named?.target}`)], ...times, difference];
    },
  );
}

/** @param {import("./api.js").ToolPair} pair */
function differences({ words, inputs, outputs }) {
  /** @type {(names: string[], separator: string) => string} */
  const some = (names, separator) =>
    names.slice(0, NAMED).join(separator) + (names.length > NAMED ? ` and ${names.length - NAMED} more` : "");
  const command = words.map(
    (own, side) =>
      own.length > 0 && h("code", { class: side ? "added" : "removed" }, `${side ? "+" : "−"} ${some(own, " ")} `),
  );
  return factList([
    ["Command", command.filter(Boolean)],
    ["Read", some(inputs, ", ")],
    ["Wrote", outputs.length > 0 ? some(outputs, ", ") : "the same"],
  ]);
}
