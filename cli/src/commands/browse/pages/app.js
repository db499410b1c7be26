// The frame of the page, which shows the view that the address names after its `#`.
//
// A view is a function that asks the server (api.js), and returns elements (dom.js).
//
//   build.js       One build, with its tabs: timeline.js (chart.js, tool.js), calls.js,
//                  questions.js and comparison.js. build-list.js is beside it.
//   packages.js    All packages. history.js has one package's versions.
//   version.js     One version, with its tabs.
//
// A build and a version share files.js, changes.js and imports.js.

import { buildView } from "./build.js";
import { BuildList } from "./build-list.js";
import { fill, problem } from "./dom.js";
import { historyView } from "./history.js";
import { packagesView } from "./packages.js";
import { versionView } from "./version.js";

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const main = part("main");
const keys = /** @type {HTMLDialogElement} */ (part("keys"));
const builds = new BuildList(part("side"), () => {
  // Without a build in the address, the page follows the latest.
  if (!location.hash.slice(1)) show();
});

const VERSION_VIEWS = new Map([
  ["packages", packagesView],
  ["history", historyView],
  ["version", versionView],
]);

let visit = new AbortController();

async function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const place = new URLSearchParams(location.hash.slice(1));
  const view = VERSION_VIEWS.get(place.get("view") ?? "");
  main.setAttribute("aria-busy", "true");
  const contents = await (view ? view({ place, signal }) : buildView({ place, signal }, builds)).catch(problem);
  if (signal.aborted) return;

  const hadFocus = main.contains(document.activeElement);
  const wasOnTab = hadFocus && document.activeElement?.closest(".tabs");
  part("side").hidden = Boolean(view);
  part("to-builds").setAttribute("aria-current", view ? "false" : "page");
  part("to-packages").setAttribute("aria-current", view ? "page" : "false");
  fill(main, contents);
  main.removeAttribute("aria-busy");
  main.scrollTo(0, 0);
  main.querySelector(".chosen-line")?.scrollIntoView({ block: "center" });
  document.title = `${main.querySelector("h1")?.firstChild?.textContent ?? "Not found"} · Vesta`;
  // The element that had the focus is gone, and Tab should go on from the same place.
  const tab = wasOnTab ? main.querySelector(".tabs [aria-current]") : null;
  if (hadFocus) (tab instanceof HTMLElement ? tab : main).focus({ preventScroll: true });
}

function switchTheme() {
  const root = document.documentElement;
  const isDark = root.dataset.theme
    ? root.dataset.theme === "dark"
    : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = isDark ? "light" : "dark";
  localStorage.setItem("theme", root.dataset.theme);
  dispatchEvent(new Event("themechange"));
}

/** @param {KeyboardEvent} event */
function takeKey(event) {
  const isTyping = event.target instanceof HTMLElement && event.target.matches("input:not([type=checkbox]), select");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented) return;
  const target = new Map([
    ["b", part("to-builds")],
    ["p", part("to-packages")],
    ["?", part("show-keys")],
    ["/", main.querySelector("input[type=search]")],
    ...[...main.querySelectorAll(".tabs a")].map((tab, index) => /** @type {const} */ ([String(index + 1), tab])),
  ]).get(event.key);
  if (target instanceof HTMLElement) {
    event.preventDefault();
    target.focus();
    target.click();
  }
}

const theme = localStorage.getItem("theme");
if (theme) document.documentElement.dataset.theme = theme;
part("theme").addEventListener("click", switchTheme);
part("skip").addEventListener("click", () => main.focus());
part("show-keys").addEventListener("click", () => keys.showModal());
keys.addEventListener("click", () => keys.close());
addEventListener("keydown", takeKey);
addEventListener("hashchange", show);
show();
