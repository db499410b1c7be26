// The tree of a build's calls. A branch is made only when it is opened, since a tree may have tens
// of thousands.

import { ask } from "./api.js";
import { badge, button, fill, h, inPortions, link, note } from "./dom.js";
import { counted, duration } from "./format.js";

/** About so many rows are open at first. */
const ROWS_OPEN = 60;

/**
 * A call, with the sums of all that lies below it.
 * @typedef {object} Branch
 * @property {import("./api.js").Call | null} call
 * @property {Branch[]} calls
 * @property {number[]} tools The positions of those that it ran itself.
 * @property {number} ran
 * @property {number} seconds
 * @property {number} hits
 * @property {number} cachedTools
 * @property {boolean} isOpen
 */

/**
 * @param {string} build
 * @param {import("./api.js").Call} call
 */
export function callPosition(build, { position }) {
  if (!position) return null;
  const { version, path, line } = position;
  const files = version ? { view: "version", version } : { build };
  return link({ ...files, tab: "files", path, line }, `${version ? `${version}/` : ""}${path}:${line}`);
}

/** @param {import("./build.js").LiveBuild} build */
export async function callsTab(build) {
  const tree = h("div", { class: "card tree" });
  const showsStandard = h("input", { type: "checkbox", onchange: show });
  const refresh = button("Bring up to date", show);

  async function show() {
    const { tools } = build.data;
    refresh.hidden = !build.isRunning();
    const root = grow(await ask("calls", { id: build.id }), tools, showsStandard.checked);
    openTop(root);
    const isEmpty = root.calls.length + root.tools.length === 0;
    const reason =
      root.hits || build.data.summary.counts.calls_cached
        ? "The whole result came from the cache."
        : "No call led to a tool or to a cache hit.";
    fill(tree, isEmpty ? note(reason) : contents(root, build));
  }

  await show();
  const { counts } = build.data.summary;
  return [
    h("div", { class: "controls" }, h("label", {}, showsStandard, " Show the calls inside standard models"), refresh),
    note(
      counts.calls_evaluated === 0 && counts.tools_run > 0
        ? "No model was evaluated. The build graph led from the changed files to these tools, which are listed under the definitions that first called them."
        : "A hit came from the function cache, so nothing below it was looked at. A miss was evaluated. Calls from one place share a row.",
    ),
    tree,
  ];
}

/**
 * @param {import("./api.js").Call[]} calls Each comes after its parent.
 * @param {import("./api.js").Tool[]} tools
 * @param {boolean} showsStandard Otherwise what lies below such a call goes to the call above it.
 */
function grow(calls, tools, showsStandard) {
  /** @type {(call: import("./api.js").Call | null) => Branch} */
  const sprout = (call) => ({ call, calls: [], tools: [], ran: 0, seconds: 0, hits: 0, cachedTools: 0, isOpen: false });
  const root = sprout(null);
  /** @type {Branch[]} */
  const branches = [];
  for (const call of calls) {
    const parent = call.parent === null ? root : branches[call.parent];
    const isInside = call.is_standard || (!call.position && /^(std|adopted)\/.*: /.test(call.name));
    const branch = isInside && !showsStandard ? parent : sprout(call);
    if (branch !== parent) parent.calls.push(branch);
    branch.hits += call.hits;
    branch.cachedTools += call.cached_tools;
    branches.push(branch);
  }
  tools.forEach((tool, position) => {
    const branch = branches[tool.call] ?? root;
    branch.tools.push(position);
    branch.ran += 1;
    branch.seconds += tool.delegates ? 0 : tool.time;
  });
  sum(root);
  return root;
}

/** @param {Branch} branch */
function sum(branch) {
  for (const child of branch.calls) {
    sum(child);
    branch.ran += child.ran;
    branch.seconds += child.seconds;
    branch.hits += child.hits;
    branch.cachedTools += child.cachedTools;
  }
  branch.calls.sort((a, b) => b.seconds - a.seconds);
}

/**
 * Opens the branches in which tools ran, level by level, as far as they fit.
 * @param {Branch} root
 */
function openTop(root) {
  const pending = [...root.calls];
  let rows = pending.length;
  for (const branch of pending) {
    const more = branch.calls.length + branch.tools.length;
    if (branch.ran > 0 && rows + more <= ROWS_OPEN) {
      branch.isOpen = true;
      rows += more;
      pending.push(...branch.calls);
    }
  }
}

/**
 * @param {Branch} branch
 * @param {import("./build.js").LiveBuild} build
 * @returns {HTMLElement}
 */
function contents(branch, build) {
  const holder = h("div");
  /** @param {Branch | number} item */
  const show = (item) => (typeof item === "number" ? toolRow(item, build) : callRow(item, build));
  return h("div", { class: "branches" }, holder, inPortions(holder, [...branch.calls, ...branch.tools], show));
}

/**
 * @param {number} position
 * @param {import("./build.js").LiveBuild} build
 */
function toolRow(position, build) {
  const { label, time, ok } = build.data.tools[position];
  const outcome = ok ? badge("critical", "ran") : badge("failed", "failed");
  return h(
    "div",
    { class: "row leaf" },
    link({ build: build.id, tool: position }, label),
    outcome,
    h("span", { class: "sums" }, duration(time)),
  );
}

/**
 * @param {Branch} branch
 * @param {import("./build.js").LiveBuild} build
 */
function callRow(branch, build) {
  const call = /** @type {import("./api.js").Call} */ (branch.call);
  const inner = branch.hits - call.hits;
  const sums = [
    inner > 0 && `${counted(inner, "hit")} inside`,
    branch.cachedTools > 0 && `${counted(branch.cachedTools, "tool")} cached`,
    branch.ran > 0 && `${counted(branch.ran, "tool")} ran`,
    branch.ran > 0 && duration(branch.seconds),
  ];
  // The calls of one row may have gone both ways.
  const hasMissed = call.position && (call.hits === 0 || inner + branch.cachedTools + branch.ran > 0);
  const row = [
    h("code", {}, call.name),
    call.hits > 0 && badge("succeeded", call.hits > 1 ? counted(call.hits, "hit") : "hit"),
    hasMissed && badge("miss", "miss"),
    h("span", { class: "note" }, call.within && `in ${call.within}`),
    h("span", { class: "note" }, callPosition(build.id, call)),
    h("span", { class: "sums" }, sums.filter(Boolean).join(" · ")),
  ];
  if (branch.calls.length + branch.tools.length === 0) return h("div", { class: "row leaf" }, row);
  const details = h("details", { open: branch.isOpen }, h("summary", { class: "row" }, row));
  const addContents = () => details.append(contents(branch, build));
  if (branch.isOpen) addContents();
  else details.addEventListener("toggle", addContents, { once: true });
  return details;
}
