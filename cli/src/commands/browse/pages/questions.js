// Questions about the files of a build, with their answers.

import { ask } from "./api.js";
import { badge, encode, fill, goingForm, h, later, link, list, meter, note, section, table } from "./dom.js";
import { counted, duration } from "./format.js";

/** @typedef {{tools: number, seconds: number, untimed: number}} Cost */
/** @typedef {{symbol: string, file: string, made_by: string | null, goes_into: string[], is_of_toolchain: boolean}} SymbolPlace */
/** @typedef {(kind: string, about: string) => HTMLElement} Linker Makes a link to another question. */

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {string} [field] What to type, if anything.
 * @property {string} [suggestions] The kind of question that suggests names for the field.
 * @property {(answer: any, to: Linker) => import("./dom.js").Child} show
 */

/** @type {Map<string, Question>} */
const QUESTIONS = new Map([
  [
    "dependents",
    {
      title: "Which results depend on this file?",
      field: "A source or a header",
      suggestions: "inputs",
      show: dependents,
    },
  ],
  ["headers", { title: "Which headers cost most when they change?", show: headers }],
  ["symbol", { title: "Which library defines this symbol, and who uses it?", field: "A C or C++ name", show: symbol }],
  [
    "ingredients",
    { title: "What went into this program?", field: "A file of the result", suggestions: "results", show: ingredients },
  ],
]);

const INCOMPLETE =
  "This build has failed, or some of its tools are no longer in the cache. The answer leaves out what follows from those.";

/**
 * @param {import("./dom.js").Visit} visit
 * @param {import("./build.js").LiveBuild} build
 */
export function questionsTab({ place }, build) {
  const here = { build: build.id, tab: "questions" };
  const kind = place.get("kind") ?? "dependents";
  const about = place.get("about") ?? "";
  const question = QUESTIONS.get(kind);
  const choices = [...QUESTIONS].map(([other, { title }]) =>
    h(
      "a",
      { class: "card", href: `#${encode({ ...here, kind: other })}`, "aria-current": other === kind && "page" },
      title,
    ),
  );
  /** @type {Linker} */
  const to = (kind, about) => link({ ...here, kind, about }, about);
  /** @param {Question} question */
  const answer = async ({ show }) => {
    const { is_complete, answer } = await ask("question", { id: build.id, kind, about });
    return h("div", {}, !is_complete && h("p", { class: "warning" }, INCOMPLETE), show(answer, to));
  };
  return h(
    "div",
    {},
    h("nav", { class: "choices", "aria-label": "Questions" }, choices),
    question?.field && form({ ...here, kind }, question, about),
    question && (about || !question.field) && later(answer(question)),
  );
}

/**
 * @param {{build: string, tab: string, kind: string}} place
 * @param {Question} question
 * @param {string} about
 */
function form(place, { field, suggestions }, about) {
  const options = h("datalist", { id: "suggestions" });
  const input = h("input", {
    type: "search",
    value: about,
    placeholder: field,
    "aria-label": field,
    list: "suggestions",
    autocomplete: "off",
    spellcheck: "false",
    required: true,
  });
  let isAsking = false;
  async function suggest() {
    if (!suggestions || isAsking) return;
    isAsking = true;
    const typed = input.value;
    const reply = await ask("question", { id: place.build, kind: suggestions, about: typed }).catch(() => null);
    fill(
      options,
      (reply?.answer ?? []).map((/** @type {string} */ value) => h("option", { value })),
    );
    isAsking = false;
    if (reply && input.value !== typed) suggest();
  }
  input.addEventListener("input", suggest);
  input.addEventListener("focus", suggest);
  return goingForm(() => ({ ...place, about: input.value }), input, options, h("button", { class: "primary" }, "Ask"));
}

/** @param {Cost} cost */
function timeOf({ tools, seconds, untimed }) {
  if (untimed === tools) return "unknown";
  return untimed ? `over ${duration(seconds)}` : duration(seconds);
}

/** @param {Cost} cost */
function inWords(cost) {
  return counted(cost.tools, "tool") + (cost.untimed === cost.tools ? "" : `, which took ${timeOf(cost)} in all`);
}

/**
 * @param {string} title
 * @param {string[]} names
 * @param {(name: string) => import("./dom.js").Child} [show]
 */
function column(title, names, show = (name) => name) {
  return h(
    "section",
    { class: "card details" },
    h("h2", {}, title, badge("", names.length)),
    names.length ? list(names, show) : note("None."),
  );
}

/**
 * @param {{file: string, results: string[], steps: string[], cost: Cost, decider: string | null}} answer
 * @param {Linker} to
 */
function dependents({ file, results, steps, cost, decider }, to) {
  return [
    h("p", {}, "A change to ", h("code", {}, file), ` reaches ${inWords(cost)}.`),
    decider &&
      h("p", { class: "warning" }, `Only “${decider}” reads it. That decides the commands, so any result may change.`),
    h(
      "div",
      { class: "columns" },
      column("Results", results, (name) => to("ingredients", name)),
      column("Tools", steps),
    ),
  ];
}

/**
 * @param {{file: string, readers: number, cost: Cost}[]} answer
 * @param {Linker} to
 */
function headers(answer, to) {
  if (answer.length === 0) return note("No tool of this build reads a header, other than the toolchain's.");
  const most = answer[0].cost;
  return [
    note("The time is that of all tools that would run again, as they last took."),
    table(["Header", "#Read by", "#Tools in all", "#Time"], answer, ({ file, readers, cost }) => [
      to("dependents", file),
      readers,
      cost.tools,
      [timeOf(cost), meter(most.seconds ? cost.seconds / most.seconds : cost.tools / most.tools)],
    ]),
  ];
}

/**
 * @param {{definitions: SymbolPlace[], uses: SymbolPlace[], similar: string[]}} answer
 * @param {Linker} to
 */
function symbol({ definitions, uses, similar }, to) {
  if (definitions.length + uses.length === 0) {
    const advice = note(
      "No object or library of this build has that symbol. A static function has none, and Clang's `-flto` objects are not read.",
    );
    return [advice, similar.length > 0 && column("Similar symbols", similar, (name) => to("symbol", name))];
  }
  /** @param {SymbolPlace[]} places */
  const show = (places) =>
    places.length === 0
      ? note("Nothing in this build.")
      : table(["Goes into", "File", "Made by", "Symbol"], places, (place) => [
          place.is_of_toolchain ? badge("", "toolchain") : list(place.goes_into, (name) => to("ingredients", name)),
          place.file,
          h("span", { class: "note" }, place.made_by),
          h("code", {}, place.symbol),
        ]);
  return [section("Defined in", show(definitions)), section("Used by", show(uses))];
}

/**
 * @param {{file: string, sources: string[], generated: string[], toolchains: string[], steps: string[], cost: Cost}} answer
 * @param {Linker} to
 */
function ingredients({ file, sources, generated, toolchains, steps, cost }, to) {
  return [
    h("p", {}, h("code", {}, file), ` was made by ${inWords(cost)}.`),
    h(
      "div",
      { class: "columns" },
      column("Sources", sources, (name) => to("dependents", name)),
      column("Tools", steps),
      column("Made on the way", generated),
      column("Toolchains", toolchains, (version) =>
        version.includes("/") ? link({ view: "version", version }, version) : version,
      ),
    ),
  ];
}
