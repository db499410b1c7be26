// The list of builds at the side of the page, which is kept up to date.

import { ask } from "./api.js";
import { encode, fill, h, problem, refill, repeat } from "./dom.js";
import { buildTitle, counted, duration, moment } from "./format.js";

const REFRESH_MILLISECONDS = 1000;

export class BuildList {
  /** @type {import("./api.js").Summary[]} */
  all = [];
  /** @type {string | undefined} */
  #chosen;
  #shown = "";

  /**
   * @param {HTMLElement} element
   * @param {() => void} whenLatestChanges
   */
  constructor(element, whenLatestChanges) {
    this.element = element;
    repeat(REFRESH_MILLISECONDS, null, async () => {
      const latest = this.latest()?.id;
      await this.refresh().catch((error) => {
        this.#shown = "";
        fill(element, problem(error));
      });
      if (this.latest()?.id !== latest) whenLatestChanges();
      return true;
    });
  }

  /** The newest build that has something to show, or else the newest. */
  latest() {
    const isOfInterest = (/** @type {import("./api.js").Summary} */ build) =>
      build.counts.tools_run > 0 || build.state === "failed";
    return this.all.find(isOfInterest) ?? this.all.at(0);
  }

  async refresh() {
    this.all = await ask("builds");
    this.choose(this.#chosen);
  }

  /** @param {string | undefined} id */
  choose(id) {
    this.#chosen = id;
    const state = JSON.stringify([id, this.all]);
    if (state === this.#shown) return;
    this.#shown = state;
    refill(
      this.element,
      h(
        "ul",
        { class: "plain" },
        this.all.map((build) => h("li", {}, this.#entry(build))),
      ),
    );
  }

  /** @param {import("./api.js").Summary} build */
  #entry(build) {
    const { id, state, counts } = build;
    const outcome = state === "succeeded" ? "" : ` · ${state}`;
    return h(
      "a",
      {
        id: `build-${id}`,
        class: "entry",
        href: `#${encode({ build: id })}`,
        "aria-current": id === this.#chosen && "page",
      },
      h("span", { class: `dot ${state}` }),
      h("strong", {}, buildTitle(build)),
      h("time", {}, moment(build.started)),
      h("small", {}, `${counted(counts.tools_run, "tool")} · ${duration(build.seconds)}${outcome}`),
    );
  }
}
