// The details of one tool that ran: why, its command, its output, and what it read and wrote.

import { ask } from "./api.js";
import { callPosition } from "./calls.js";
import { badge, button, code, h, link, list, note } from "./dom.js";
import { duration, size } from "./format.js";

/** Every tool waits a little for its files. */
const NOTABLE_WAIT_SECONDS = 0.02;

/**
 * @param {import("./build.js").LiveBuild} build
 * @param {number} position
 * @param {(position: number) => void} choose Shows another tool.
 * @returns {Promise<import("./dom.js").Child>}
 */
export async function toolDetails(build, position, choose) {
  const tool = await ask("tool", { id: build.id, tool: position });
  const { label, target, start, end, time } = build.data.tools[position];
  const waited = end - start - time;
  /** @param {number} bytes */
  const sized = (bytes) => h("span", { class: "note" }, ` ${size(bytes)}`);
  /** @param {import("./api.js").ToolDetails["inputs"][number]} input */
  const showInput = ({ path, size, writer }) => [
    writer === null ? link({ build: build.id, tab: "questions", kind: "dependents", about: path }, path) : path,
    sized(size),
    writer !== null &&
      writer < build.data.tools.length &&
      h(
        "span",
        { class: "note" },
        " from ",
        button(build.data.tools[writer].label, () => choose(writer), "link"),
      ),
  ];
  const ownCalls = tool.calls.filter((call) => !call.is_standard);
  /** @type {[string, import("./dom.js").Child][]} */
  const parts = [
    ["Why it ran", tool.causes.length > 0 && list(tool.causes, (cause) => cause)],
    ["Command", code(tool.command)],
    ["Standard error", tool.stderr && code(tool.stderr)],
    ["Standard output", tool.stdout && code(tool.stdout)],
    ["What it read", tool.inputs.length > 0 ? list(tool.inputs, showInput) : note("Nothing but its toolchain.")],
    ["What it wrote", tool.outputs.length > 0 && list(tool.outputs, ({ path, size }) => [path, sized(size)])],
    [
      "Called from",
      ownCalls.length > 0 && list(ownCalls, (call) => [h("code", {}, call.name), " ", callPosition(build.id, call)]),
    ],
  ];
  return [
    h("h2", { tabindex: -1 }, label, ending(tool)),
    note(
      `${duration(time)}, starting at ${duration(start)}`,
      target && `, for ${target}`,
      waited >= NOTABLE_WAIT_SECONDS && `. It also waited ${duration(waited)} for its inputs.`,
    ),
    parts.flatMap(([title, contents]) => (contents ? [h("h3", {}, title), h("div", {}, contents)] : [])),
  ];
}

/** @param {import("./api.js").ToolDetails} tool */
function ending({ status, timed_out }) {
  if (timed_out) return badge("failed", "timed out");
  if (status === null) return badge("interrupted", "interrupted");
  return status !== 0 && badge("failed", `status ${status}`);
}
