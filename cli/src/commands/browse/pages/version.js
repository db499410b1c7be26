// One version: its record, and its files, changes and imports.

import { ask } from "./api.js";
import { changesView } from "./changes.js";
import { badge, factList, goingForm, h, later, link, tabs } from "./dom.js";
import { filesTab } from "./files.js";
import { moment, packageOf } from "./format.js";
import { importsTab } from "./imports.js";

const TABS = { files: "Files", changes: "Changes", imports: "Imports" };

/** @type {(visit: import("./dom.js").Visit) => Promise<import("./dom.js").Child>} */
export const versionView = async (visit) => {
  const { version, tags, message, author, time, commit, parents } = await ask("version", {
    name: visit.place.get("version"),
  });
  const here = { view: "version", version };
  const tab = visit.place.get("tab") ?? "files";
  const contents = () => {
    switch (tab) {
      case "changes":
        return changesTab(here, visit.place.get("from") ?? parents.at(0) ?? null);
      case "imports":
        return later(importsTab(version));
      default:
        return filesTab(visit, { ...here, tab: "files" }, version);
    }
  };
  return [
    h(
      "h1",
      {},
      version,
      tags.map((tag) => badge("critical", tag)),
    ),
    message && h("p", { class: "commit-message" }, message.trimEnd()),
    factList([
      ["Package", link({ view: "history", package: packageOf(version) }, `${packageOf(version)}, with its history`)],
      ["Made", `${moment(time)}, by ${author}`],
      [
        "Follows",
        parents.map((parent, index) => [index > 0 && ", ", link({ view: "version", version: parent, tab }, parent)]),
      ],
      ["Git commit", commit && h("code", {}, commit)],
    ]),
    tabs(here, TABS, tab),
    await contents(),
  ];
};

/**
 * @param {{view: string, version: string}} here
 * @param {string | null} from
 */
function changesTab(here, from) {
  const input = h("input", { type: "search", value: from, placeholder: "Any version", spellcheck: "false" });
  const destination = () => {
    const typed = input.value.trim();
    return { ...here, tab: "changes", from: /^\d+$/.test(typed) ? `${packageOf(here.version)}/${typed}` : typed };
  };
  const form = goingForm(destination, h("label", {}, "Since ", input), h("button", {}, "Compare"));
  return [form, later(changesView(from, here.version, here))];
}
