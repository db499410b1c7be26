// A build's first tab: the chart, the list of tools, and the details of the chosen one.

import { Chart } from "./chart.js";
import { badge, button, encode, fill, filterField, h, meter, note, problem, refill, table } from "./dom.js";
import { counted, duration } from "./format.js";
import { toolDetails } from "./tool.js";

/** @typedef {import("./api.js").Tool & {position: number}} ListedTool */

/** @type {Record<string, (a: ListedTool, b: ListedTool) => number>} */
const ORDERS = {
  "Slowest first": (a, b) => Number(a.ok) - Number(b.ok) || b.time - a.time,
  "In order of start": (a, b) => a.start - b.start,
  "Critical path only": (a, b) => a.end - b.end,
};

/**
 * @param {import("./dom.js").Visit} visit
 * @param {import("./build.js").LiveBuild} build
 */
export function timelineTab({ place, signal }, build) {
  if (!build.isRunning() && build.data.tools.length === 0) {
    const reason = build.data.summary.state === "succeeded" ? "All that this build needed was in the cache." : "";
    return note(`No tool ran. ${reason}`);
  }
  const details = h(
    "aside",
    { class: "card details", "aria-label": "The chosen tool", "aria-live": "polite" },
    note("Choose a tool."),
  );
  const rows = h("div");
  const filter = filterField("Filter the tools", showList);
  const order = h(
    "select",
    { "aria-label": "Order", onchange: showList },
    Object.keys(ORDERS).map((name) => h("option", {}, name)),
  );
  const running = h("p", { class: "running-tools" });
  const count = h("span", { class: "note" });
  const chart = new Chart(signal, (position) => {
    history.replaceState(null, "", `#${encode({ build: build.id, tool: position })}`);
    choose(position);
  });
  /** @type {number | undefined} */
  let chosen;

  /** @param {number} position */
  async function choose(position) {
    chosen = position;
    chart.mark(position);
    markRow();
    const contents = await toolDetails(build, position, chart.choose).catch(problem);
    if (chosen !== position) return;
    const hadFocus = details.contains(document.activeElement);
    fill(details, contents);
    if (hadFocus) details.querySelector("h2")?.focus();
  }

  function markRow() {
    rows.querySelector("[aria-current]")?.removeAttribute("aria-current");
    rows.querySelector(`#tool-${chosen}`)?.setAttribute("aria-current", "true");
  }

  function showList() {
    const { tools, critical_path } = build.data;
    const critical = new Set(critical_path);
    const words = filter.value.toLowerCase().split(/\s+/);
    const matching = tools
      .map((tool, position) => ({ ...tool, position }))
      .filter((tool) => words.every((word) => `${tool.label} ${tool.target}`.toLowerCase().includes(word)))
      .filter((tool) => order.value !== "Critical path only" || critical.has(tool.position))
      .sort(ORDERS[order.value]);
    const positions = new Set(matching.map((tool) => tool.position));
    chart.highlight((position) => positions.has(position));
    count.textContent = counted(matching.length, "tool");

    const longest = tools.reduce((most, tool) => Math.max(most, tool.time), 0);
    /** @param {ListedTool} tool */
    const cells = ({ label, target, time, ok, position }) => [
      [
        h(
          "button",
          { type: "button", class: "link", id: `tool-${position}`, onclick: () => chart.choose(position) },
          label,
        ),
        target && h("span", { class: "note" }, ` for ${target}`),
        !ok && badge("failed", "failed"),
        critical.has(position) && badge("critical", "critical"),
      ],
      [duration(time), meter(time / longest)],
    ];
    refill(rows, table(["Tool", "#Time"], matching, cells));
    markRow();
  }

  build.follow(() => {
    chart.show(build.data);
    running.hidden = !build.isRunning();
    running.textContent = `Now: ${build.data.running.map((tool) => tool.label).join(", ") || "evaluating"}`;
    showList();
    const first = chosen === undefined && firstChoice(build, place.get("tool"));
    if (typeof first === "number") choose(first);
  });
  const zoom = [
    button("Zoom in", () => chart.zoom(2)),
    button("Zoom out", () => chart.zoom(0.5)),
    button("Whole", () => chart.zoom(0)),
  ];
  return h(
    "div",
    {},
    h(
      "div",
      { class: "card" },
      chart.element,
      running,
      h("div", { class: "legend" }, legend(), h("span", { class: "buttons" }, zoom)),
    ),
    h("div", { class: "columns" }, h("div", {}, h("div", { class: "controls" }, filter, order, count), rows), details),
  );
}

/**
 * The tool that the address names, or else one that failed, or the slowest on the critical path.
 * @param {import("./build.js").LiveBuild} build
 * @param {string | null} named
 */
function firstChoice(build, named) {
  const { tools, critical_path } = build.data;
  if (named !== null && Object.hasOwn(tools, named) && named !== "length") return Number(named);
  if (build.isRunning()) return undefined;
  const failed = tools.findIndex((tool) => !tool.ok);
  /** @param {number} position */
  const time = (position) => (tools[position].delegates ? 0 : tools[position].time);
  return failed >= 0 ? failed : critical_path.toSorted((a, b) => time(b) - time(a)).at(0);
}

export function legend() {
  const kinds = { critical: "Critical path", other: "Other tools", failed: "Failed", running: "Running" };
  return Object.entries(kinds).map(([kind, name]) => h("span", {}, h("span", { class: `dot ${kind}` }), name));
}
