// One build: its heading, its figures and its tabs. While it runs, the page follows it.

import { ask } from "./api.js";
import { callsTab } from "./calls.js";
import { comparisonTab } from "./comparison.js";
import { badge, code, fill, h, later, link, note, repeat, tabs } from "./dom.js";
import { filesTab } from "./files.js";
import { buildTitle, duration, moment } from "./format.js";
import { importsTab } from "./imports.js";
import { questionsTab } from "./questions.js";
import { timelineTab } from "./timeline.js";

const REFRESH_MILLISECONDS = 400;

const TABS = {
  timeline: "Timeline",
  calls: "Calls",
  questions: "Questions",
  compare: "Compare",
  files: "Sources",
  imports: "Imports",
};

/** A build that tells of each change to it with the event `change`. */
export class LiveBuild extends EventTarget {
  /**
   * @param {import("./api.js").Build} data
   * @param {AbortSignal} signal
   */
  constructor(data, signal) {
    super();
    this.data = data;
    this.id = data.summary.id;
    if (this.isRunning()) repeat(REFRESH_MILLISECONDS, signal, () => this.#refresh().catch(() => false));
  }

  isRunning() {
    return this.data.summary.state === "running";
  }

  /**
   * Calls `show` now, and after each change.
   * @param {() => void} show
   */
  follow(show) {
    this.addEventListener("change", show);
    show();
  }

  async #refresh() {
    const { tools } = this.data;
    const news = await ask("build", { id: this.id, from: tools.length });
    this.data = { ...news, tools: tools.concat(news.tools) };
    this.dispatchEvent(new Event("change"));
    return this.isRunning();
  }
}

/**
 * @param {import("./dom.js").Visit} visit
 * @param {import("./build-list.js").BuildList} builds
 * @returns {Promise<import("./dom.js").Child>}
 */
export async function buildView(visit, builds) {
  await builds.refresh();
  const id = visit.place.get("build") ?? builds.latest()?.id;
  builds.choose(id);
  if (!id) {
    const advice = note(
      "Run ",
      h("code", {}, "vesta build"),
      ", and watch it here. Or see the ",
      link({ view: "packages" }, "packages"),
      ".",
    );
    return h("div", { class: "empty" }, h("h1", {}, "No builds yet"), advice);
  }
  const build = new LiveBuild(await ask("build", { id }), visit.signal);
  const heading = h("div");
  build.follow(() => fill(heading, title(build.data), figures(build.data), failures(build.data)));

  const tab = visit.place.get("tab") ?? "timeline";
  const contents = () => {
    switch (tab) {
      case "calls":
        return later(callsTab(build));
      case "questions":
        return questionsTab(visit, build);
      case "compare":
        return comparisonTab(visit, build, builds.all);
      case "files":
        return filesTab(visit, { build: id, tab }, id);
      case "imports":
        return later(importsTab(id));
      default:
        return timelineTab(visit, build);
    }
  };
  return h("div", {}, heading, tabs({ build: id }, TABS, tab), await contents());
}

/** @param {import("./api.js").Build} build */
function title({ summary, version, directory }) {
  const origin = [directory, directory && version && " · ", version && link({ view: "version", version }, version)];
  return [
    h("h1", {}, buildTitle(summary), badge(summary.state, summary.state)),
    note(origin, (directory || version) && " · ", moment(summary.started)),
  ];
}

/** @param {import("./api.js").Build} build */
function figures({ summary, critical_seconds }) {
  const { counts } = summary;
  /** @type {[string, string | number][]} */
  const all = [
    ["Time", duration(summary.seconds)],
    ["Critical path", critical_seconds ? duration(critical_seconds) : "–"],
    ["Tools run", counts.tools_run],
    ["Tools from the cache", counts.tools_cached],
    ["Calls evaluated", counts.calls_evaluated],
    ["Calls from the cache", counts.calls_cached],
  ];
  return h(
    "dl",
    { class: "figures" },
    all.map(([name, value]) => h("div", { class: "card" }, h("dt", {}, name), h("dd", {}, value))),
  );
}

/** @param {import("./api.js").Build} build */
function failures(build) {
  return build.failures.length > 0 && h("div", { class: "failures" }, code(build.failures.join("\n")));
}
