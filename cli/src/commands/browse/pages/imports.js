// The graph of a system's imports, with the old and the doubled versions marked.

import { ask } from "./api.js";
import { badge, encode, h, link, note, svg, table } from "./dom.js";
import { counted, packageOf } from "./format.js";

const [BOX_WIDTH, BOX_HEIGHT, COLUMN_GAP, ROW_GAP, MARGIN] = [210, 48, 70, 14, 16];
/** A longer name is shortened to fit its box. */
const MAX_LETTERS = 26;

/** @typedef {{name: string, newer: string | null, isDoubled: boolean, imports: Set<Box>, importers: Set<Box>, column: number, row: number}} Box */

/** @param {string} of A version, or the number of a build. */
export async function importsTab(of) {
  const tree = await ask("imports", { of });
  if (tree.imports.length === 0) return note("It imports nothing.");
  const boxes = arrange(gather(tree));
  const marked = boxes.filter((box) => box.newer || box.isDoubled);
  /** @param {Box} box */
  const cells = (box) => [
    link({ view: "version", version: box.name }, box.name),
    [box.newer && badge("old", `${box.newer} is newer`), box.isDoubled && badge("failed", "doubled")],
    [...box.importers].map((importer) => importer.name).join(", "),
  ];
  return [
    note(
      `${counted(boxes.length - 1, "import")}. A version is old if its package has a newer one, and doubled if the system has another of the same package.`,
    ),
    h("div", { class: "card graph", tabindex: 0 }, draw(boxes)),
    marked.length > 0 && table(["Version", "Mark", "Imported by"], marked, cells),
  ];
}

/**
 * Makes one box for each version, whichever paths in it are imported. The first is the system itself.
 * @param {import("./api.js").Answers["imports"]} tree
 */
function gather({ name, imports, repeated }) {
  const doubled = new Set(Object.values(repeated).flat());
  /** @type {(name: string, newer: string | null) => Box} */
  const make = (name, newer) => ({
    name,
    newer,
    isDoubled: doubled.has(name),
    imports: new Set(),
    importers: new Set(),
    column: 0,
    row: 0,
  });
  const root = make(name, null);
  /** @type {Map<string, Box>} */
  const boxes = new Map();
  /** @type {(importer: Box, imports: import("./api.js").Import[]) => void} */
  const add = (importer, imports) => {
    for (const { version, import: written, newer, imports: further } of imports) {
      const box = boxes.get(version ?? written) ?? make(version ?? written, newer);
      boxes.set(box.name, box);
      importer.imports.add(box);
      box.importers.add(importer);
      add(box, further ?? []);
    }
  };
  add(root, imports);
  return [root, ...boxes.values()];
}

/**
 * Puts each box to the right of all that import it, and near their height.
 * @param {Box[]} boxes
 */
function arrange(boxes) {
  const waiting = new Map(boxes.map((box) => [box, box.importers.size]));
  const ordered = [boxes[0]];
  for (const box of ordered) {
    for (const imported of box.imports) {
      imported.column = Math.max(imported.column, box.column + 1);
      waiting.set(imported, (waiting.get(imported) ?? 1) - 1);
      if (waiting.get(imported) === 0) ordered.push(imported);
    }
  }
  /** @type {Box[][]} */
  const columns = [];
  for (const box of boxes) {
    columns[box.column] ??= [];
    columns[box.column].push(box);
  }
  for (const column of columns.filter(Boolean)) {
    /** @param {Box} box */
    const height = (box) =>
      [...box.importers].reduce((sum, importer) => sum + importer.row, 0) / (box.importers.size || 1);
    column.sort((a, b) => height(a) - height(b) || packageOf(a.name).localeCompare(packageOf(b.name)));
    // Every other column is half a row lower, so that a line past it runs between its boxes.
    column.forEach((box, row) => {
      box.row = row + (box.column % 2 && columns.length > 2 ? 0.5 : 0);
    });
  }
  return boxes;
}

/** @param {Box[]} boxes */
function draw(boxes) {
  /** @param {Box} box */
  const corner = (box) => [MARGIN + box.column * (BOX_WIDTH + COLUMN_GAP), MARGIN + box.row * (BOX_HEIGHT + ROW_GAP)];
  const arrows = boxes.flatMap((box) =>
    [...box.imports].map((imported) => {
      const [[left, top], [x2, bottom]] = [corner(box), corner(imported)];
      const [x1, y1, y2] = [left + BOX_WIDTH, top + BOX_HEIGHT / 2, bottom + BOX_HEIGHT / 2];
      const middle = (x1 + x2) / 2;
      return svg("path", {
        class: "edge",
        d: `M${x1} ${y1}C${middle} ${y1} ${middle} ${y2} ${x2} ${y2}m-7 -4l7 4l-7 4`,
      });
    }),
  );
  const shapes = boxes.map((box, index) => {
    const [x, y] = corner(box);
    const marks = [box.newer && `old: the newest is ${box.newer.split("/").at(-1)}`, box.isDoubled && "doubled"].filter(
      Boolean,
    );
    const isVersion = index > 0 && box.name.includes("/");
    const remark = marks.join(", ") || (index === 0 ? "this system" : isVersion ? "the newest" : "by its UID");
    return svg(
      isVersion ? "a" : "g",
      {
        class: `box${box.newer ? " old" : ""}${box.isDoubled ? " doubled" : ""}`,
        href: isVersion && `#${encode({ view: "version", version: box.name, tab: "imports" })}`,
      },
      svg("title", {}, `${box.name}: ${remark}`),
      svg("rect", { x, y, width: BOX_WIDTH, height: BOX_HEIGHT, rx: 8 }),
      svg(
        "text",
        { x: x + 12, y: y + 20 },
        box.name.length > MAX_LETTERS ? `${box.name.slice(0, MAX_LETTERS - 6)}…${box.name.slice(-5)}` : box.name,
      ),
      svg("text", { x: x + 12, y: y + 37, class: "remark" }, remark),
    );
  });
  /** @param {number} axis */
  const extent = (axis) => boxes.reduce((most, box) => Math.max(most, corner(box)[axis]), 0) + MARGIN;
  return svg("svg", { width: extent(0) + BOX_WIDTH, height: extent(1) + BOX_HEIGHT }, arrows, shapes);
}
