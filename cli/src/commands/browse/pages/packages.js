// The list of all packages.

import { ask } from "./api.js";
import { fill, filterField, h, link, note, table } from "./dom.js";
import { authorName, firstLine, moment, packageOf } from "./format.js";

/** @type {(visit: import("./dom.js").Visit) => Promise<import("./dom.js").Child>} */
export const packagesView = async () => {
  /** @param {import("./api.js").Version} newest */
  const isStandard = ({ version }) => Number(/^(std|adopted)\//.test(version));
  const packages = (await ask("packages")).sort((a, b) => isStandard(a) - isStandard(b));
  const rows = h("div");
  const filter = filterField("Filter the packages", show);
  function show() {
    const matching = packages.filter(({ version }) => version.toLowerCase().includes(filter.value.toLowerCase()));
    const rowsOf = table(
      ["Package", "Newest", "Message", "Author", "#Made"],
      matching,
      ({ version, message, author, time }) => [
        link({ view: "history", package: packageOf(version) }, h("strong", {}, packageOf(version))),
        link({ view: "version", version }, version),
        firstLine(message),
        authorName(author),
        moment(time),
      ],
    );
    fill(rows, packages.length > 0 ? rowsOf : note("There are none yet. `vesta advance` makes the first."));
  }
  show();
  return [h("h1", {}, "Packages"), h("div", { class: "controls" }, filter), rows];
};
