// The directories and files of a version or of a build's sources, with blame for a version's.

import { ask } from "./api.js";
import { h, later, link, note, problem, table } from "./dom.js";
import { authorName, firstLine, moment, size } from "./format.js";

/** Lines are laid out in groups of this many, and the browser skips the groups that are out of view. */
const LINES_IN_GROUP = 200;

/**
 * @param {import("./dom.js").Visit} visit
 * @param {import("./dom.js").Place} here The address of this tab.
 * @param {string} of The version, or the number of the build.
 */
export async function filesTab({ place }, here, of) {
  const path = place.get("path") ?? "";
  const names = path.split("/").filter(Boolean);
  const crumbs = names.map((name, index) => [
    " / ",
    link({ ...here, path: names.slice(0, index + 1).join("/") }, name),
  ]);
  const controls = h(
    "div",
    { class: "controls" },
    h("nav", { class: "crumbs", "aria-label": "Path" }, link(here, "top"), crumbs),
  );
  /** @param {import("./api.js").FileView} file */
  const show = (file) => {
    switch (file.kind) {
      case "directory": {
        const entries = file.entries.toSorted(
          (a, b) => Number(b.kind === "directory") - Number(a.kind === "directory"),
        );
        return table(["Name", "#Size"], entries, (entry) => [
          link({ ...here, path: [...names, entry.name].join("/") }, entry.name, entry.kind === "directory" && "/"),
          entry.size === null ? entry.kind === "link" && "link" : size(entry.size),
        ]);
      }
      case "binary":
        return note(`This file is not text. It has ${size(file.size)}.`);
      case "link":
        return note("This is a symbolic link to ", h("code", {}, file.target), ".");
      default: {
        const wantsBlame = place.has("blame") && "version" in here;
        controls.append(
          h("span", { class: "note" }, size(file.size)),
          "version" in here
            ? link({ ...here, path, blame: wantsBlame ? null : 1 }, wantsBlame ? "Hide blame" : "Blame")
            : link({ ...here, tab: "questions", kind: "dependents", about: path }, "What depends on it?"),
        );
        const lines = file.text.replace(/\n$/, "").split("\n");
        /** @param {import("./api.js").Answers["blame"] | null} blame */
        const withBlame = (blame) => listing(lines, Number(place.get("line")), blame);
        return [
          file.is_cut_short && h("p", { class: "warning" }, "Only the start of this file is shown."),
          wantsBlame ? later(ask("blame", { of, path }).then(withBlame)) : withBlame(null),
        ];
      }
    }
  };
  return h("div", {}, controls, await ask("file", { of, path }).then(show, problem));
}

/**
 * @param {string[]} lines
 * @param {number} chosen The number of a line to mark.
 * @param {import("./api.js").Answers["blame"] | null} blame
 */
function listing(lines, chosen, blame) {
  const rows = lines.map((line, index) => {
    const origin = blame?.lines[index];
    const startsRun = origin && origin !== blame?.lines[index - 1];
    return h(
      "div",
      { class: `line${index + 1 === chosen ? " chosen-line" : ""}${startsRun && index > 0 ? " new-origin" : ""}` },
      blame && h("span", { class: "origin" }, startsRun && originOf(blame.versions[origin])),
      h("span", { class: "line-number" }, String(index + 1)),
      line,
    );
  });
  const groups = [];
  for (let start = 0; start < rows.length; start += LINES_IN_GROUP) {
    groups.push(
      h("div", { class: rows.length > 10 * LINES_IN_GROUP && "group" }, rows.slice(start, start + LINES_IN_GROUP)),
    );
  }
  return h("div", { class: "card lines", tabindex: 0 }, groups);
}

/** @param {import("./api.js").Version} version */
function originOf({ version, author, time, message }) {
  const anchor = link({ view: "version", version, tab: "changes" }, version);
  anchor.title = `${author}, ${moment(time)}\n\n${message}`;
  return [anchor, ` ${authorName(author)}: ${firstLine(message)}`];
}
