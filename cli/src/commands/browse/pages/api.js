// Asks the server. The types are those of the JSON that `builds.rs` and `versions.rs` write.

import { encode } from "./dom.js";

/**
 * @typedef {object} Summary
 * @property {string} id
 * @property {string} name
 * @property {string} target
 * @property {boolean} is_test
 * @property {"running" | "succeeded" | "failed" | "interrupted"} state
 * @property {number} started In milliseconds since 1970. All other times are seconds from then.
 * @property {number} seconds
 * @property {number} jobs
 * @property {{tools_run: number, tools_cached: number, calls_evaluated: number, calls_cached: number}} counts
 */

/**
 * A tool that has ended. It is known by its position among the build's tools. Its `time` leaves out
 * the waits for its inputs.
 * @typedef {{label: string, target: string, start: number, end: number, time: number, ok: boolean, call: number, delegates: boolean}} Tool
 */

/**
 * @typedef {object} Build
 * @property {Summary} summary
 * @property {string | null} version
 * @property {string | null} directory
 * @property {string[]} failures
 * @property {Tool[]} tools
 * @property {{label: string, start: number}[]} running
 * @property {number[]} critical_path
 * @property {number} critical_seconds
 */

/**
 * @typedef {object} Call
 * @property {number | null} parent
 * @property {string} name
 * @property {string} within
 * @property {{version: string | null, path: string, line: number} | null} position
 * @property {boolean} is_standard
 * @property {number} hits
 * @property {number} cached_tools
 */

/**
 * @typedef {object} ToolDetails
 * @property {string} command
 * @property {string[]} causes
 * @property {number | null} status
 * @property {boolean} timed_out
 * @property {string | null} stdout
 * @property {string | null} stderr
 * @property {{path: string, size: number, writer: number | null}[]} inputs
 * @property {{path: string, size: number}[]} outputs
 * @property {Call[]} calls
 */

/** @typedef {{positions: (number | null)[], words: string[][], inputs: string[], outputs: string[]}} ToolPair */
/** @typedef {{version: string, author: string, time: string, message: string, commit: string | null, parents: string[], tags: string[]}} Version */
/** @typedef {{import: string, version: string | null, newer: string | null, imports: Import[] | null}} Import */
/** @typedef {{title: string, path: string | null, change: string, added: number, removed: number, patch: string, is_cut_short: boolean}} Change */

/**
 * @typedef {{kind: "directory", entries: {name: string, kind: string, size: number | null}[]}
 *   | {kind: "text", text: string, size: number, is_cut_short: boolean}
 *   | {kind: "binary", size: number}
 *   | {kind: "link", target: string}} FileView
 */

/**
 * @typedef {object} Answers
 * @property {Summary[]} builds
 * @property {Build} build
 * @property {Call[]} calls
 * @property {ToolDetails} tool
 * @property {{imports: string[][], tools: ToolPair[]}} comparison
 * @property {{is_complete: boolean, answer: any}} question `questions.js` has the type for each kind.
 * @property {Version[]} packages
 * @property {Version[]} history
 * @property {Version} version
 * @property {FileView} file
 * @property {{lines: string[], versions: Record<string, Version>}} blame
 * @property {{count: number, files: Change[]}} changes
 * @property {{name: string, imports: Import[], repeated: Record<string, string[]>}} imports
 */

/**
 * A refusal is thrown as an error whose cause is the hint.
 * @template {keyof Answers} Q
 * @param {Q} question
 * @param {import("./dom.js").Place} [parameters]
 * @returns {Promise<Answers[Q]>}
 */
export async function ask(question, parameters = {}) {
  const response = await fetch(`api/${question}?${encode(parameters)}`).catch(() => {
    throw new Error("Vesta does not answer", { cause: "Run `vesta browse` again, and open its new address." });
  });
  if (response.ok) return response.json();
  if (response.headers.get("content-type") !== "application/json") throw new Error(await response.text());
  const { message, hint } = await response.json();
  throw new Error(message, { cause: hint });
}
