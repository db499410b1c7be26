// The differences between two sets of files, as a diff for each file.

import { ask } from "./api.js";
import { badge, button, h, link, note, problem } from "./dom.js";
import { counted } from "./format.js";

/** A longer diff stays folded until it is asked for. */
const LINES_OPEN = 400;

/**
 * @param {string | null} before A version, a build, or nothing.
 * @param {string} after
 * @param {import("./dom.js").Place} files Where the files of `after` are shown.
 */
export async function changesView(before, after, files) {
  const holder = h("div");
  const more = button("Show more files", () => addMore().catch((error) => more.replaceWith(problem(error))), "more");
  async function addMore() {
    more.disabled = true;
    const changes = await ask("changes", { before, after, from: holder.childElementCount });
    holder.append(...changes.files.map((change) => fileDiff(change, files)));
    more.disabled = false;
    more.hidden = holder.childElementCount >= changes.count;
    return changes.count;
  }
  const count = await addMore();
  return [note(count ? `${counted(count, "file")} changed.` : "No file differs."), holder, more];
}

/**
 * @param {import("./api.js").Change} change
 * @param {import("./dom.js").Place} files
 */
function fileDiff({ title, path, change, added, removed, patch, is_cut_short }, files) {
  const all = patch.split("\n").slice(0, -1);
  const firstHunk = all.findIndex((line) => line.startsWith("@@"));
  const lines = firstHunk < 0 ? [] : all.slice(firstHunk);
  const remarks = all
    .slice(0, firstHunk < 0 ? undefined : firstHunk)
    .filter((line) => /^(old mode|new mode|Binary|Files) /.test(line));
  const summary = h(
    "summary",
    { class: "row" },
    path === null ? h("span", {}, title) : link({ ...files, tab: "files", path }, title),
    badge({ added: "succeeded", removed: "failed" }[change] ?? "", change),
    lines.length > 0 &&
      h(
        "span",
        { class: "sums" },
        h("span", { class: "added" }, `+${added}`),
        " ",
        h("span", { class: "removed" }, `−${removed}`),
      ),
  );
  const details = h("details", { class: "card diff", open: lines.length <= LINES_OPEN }, summary);
  const addLines = () => {
    details.append(...remarks.map((remark) => note(remark)), hunks(lines));
    if (is_cut_short) details.append(note("The rest is too long to show. `vesta diff` prints all of it."));
  };
  if (details.open) addLines();
  else details.addEventListener("toggle", addLines, { once: true });
  return details;
}

/** @param {string[]} lines */
function hunks(lines) {
  let [oldNumber, newNumber] = [0, 0];
  const rows = lines.map((line) => {
    const header = /^@@ -(\d+)\S* \+(\d+)/.exec(line);
    if (header) [oldNumber, newNumber] = [Number(header[1]), Number(header[2])];
    const kind = { "+": "added", "-": "removed", " ": "same" }[line[0]] ?? "hunk";
    const numbers = [
      kind === "same" || kind === "removed" ? String(oldNumber++) : "",
      kind === "same" || kind === "added" ? String(newNumber++) : "",
    ];
    return h(
      "div",
      { class: `line ${kind}` },
      numbers.map((number) => h("span", { class: "line-number" }, number)),
      line,
    );
  });
  return h("div", { class: "lines", tabindex: 0 }, rows);
}
