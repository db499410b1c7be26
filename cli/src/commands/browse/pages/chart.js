// Draws a build's tools as bars along its time. It uses a canvas, because ten thousand elements
// would make the page slow. The list below the chart has the same tools for a screen reader.

import { h } from "./dom.js";
import { duration } from "./format.js";

const AXIS_HEIGHT = 26;
const MARGIN = 10;
/** Lanes get thinner as there are more of them, down to the first of these, so that all fit. */
const [MIN_LANE, MAX_LANE, ALL_LANES] = [5, 30, 260];
/** A narrower bar gets no label, and the axis has about one mark for each such width. */
const [MIN_LABELLED, MARK_SPACING] = [46, 110];
const ZOOM_STEP = 1.6;
const SHORTEST_VIEW = 0.001;

/** @typedef {{label: string, start: number, end: number, lane: number, position: number | null, kind: string}} Bar */

export class Chart {
  /** @type {Bar[]} In the order of their starts. */
  #bars = [];
  #lanes = 1;
  #length = 1;
  /** @type {{from: number, to: number} | null} What is in view, unless that is the whole. */
  #view = null;
  /** @type {number | null} */
  #chosen = null;
  /** @type {(position: number) => boolean} */
  #matches = () => true;
  /** @type {{x: number, from: number, hasMoved: boolean} | null} */
  #drag = null;

  /**
   * @param {AbortSignal} signal
   * @param {(position: number) => void} choose Is told when the user picks a tool.
   */
  constructor(signal, choose) {
    this.choose = choose;
    this.canvas = h("canvas", {
      tabindex: 0,
      role: "application",
      "aria-label": "Timeline. The arrow keys choose a tool, and plus and minus zoom.",
      onkeydown: (event) => this.#takeKey(event),
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#move(event),
      onpointerup: (event) => this.#release(event),
      onpointerleave: () => this.#showTip(undefined, 0),
      onwheel: (event) => this.#turnWheel(event),
    });
    this.tip = h("div", { class: "tip", hidden: true });
    this.element = h("div", { class: "chart" }, this.canvas, this.tip);
    const sizes = new ResizeObserver(() => this.#draw());
    sizes.observe(this.element);
    signal.addEventListener("abort", () => sizes.disconnect());
    addEventListener("themechange", () => this.#draw(), { signal });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw(), { signal });
  }

  /**
   * @param {import("./api.js").Build} build
   * @param {number} [length] Two charts that are compared have the same.
   */
  show({ tools, running, critical_path, summary }, length = summary.seconds) {
    const critical = new Set(critical_path);
    /** @type {Bar[]} */
    const bars = tools.map(({ label, start, end, ok }, position) => {
      const kind = !ok ? "bad" : critical.has(position) ? "hot" : "bar";
      return { label, start, end, position, kind, lane: 0 };
    });
    for (const tool of running) bars.push({ ...tool, end: summary.seconds, position: null, kind: "live", lane: 0 });
    bars.sort((a, b) => a.start - b.start);
    /** @type {number[]} */
    const busyUntil = [];
    for (const bar of bars) {
      const free = busyUntil.findIndex((end) => end <= bar.start);
      bar.lane = free < 0 ? busyUntil.length : free;
      busyUntil[bar.lane] = bar.end;
    }
    this.#bars = bars;
    this.#lanes = Math.max(1, busyUntil.length);
    this.#length = Math.max(length, SHORTEST_VIEW, ...busyUntil);
    this.#draw();
  }

  /** @param {(position: number) => boolean} matches The other tools are drawn faintly. */
  highlight(matches) {
    this.#matches = matches;
    this.#draw();
  }

  /** @param {number} position It is marked, and brought into view. */
  mark(position) {
    this.#chosen = position;
    const bar = this.#chosenBar();
    const { from, to } = this.#range();
    if (bar && (bar.end < from || bar.start > to)) this.#look(bar.start - (to - from) / 3, to - from);
    this.#draw();
  }

  /**
   * @param {number} factor Above 1 it zooms in. With 0 it shows the whole.
   * @param {number} [around] The time that stays in place.
   */
  zoom(factor, around = this.#chosenBar()?.start) {
    const { from, to } = this.#range();
    const fixed = around !== undefined && around >= from && around <= to ? around : (from + to) / 2;
    const width = Math.max(SHORTEST_VIEW, (to - from) / factor);
    this.#look(fixed - ((fixed - from) / (to - from)) * width, width);
  }

  #range() {
    return this.#view ?? { from: 0, to: this.#length };
  }

  /**
   * @param {number} start
   * @param {number} width
   */
  #look(start, width) {
    const from = Math.max(0, Math.min(start, this.#length - width));
    this.#view = width < this.#length ? { from, to: from + width } : null;
    this.#draw();
  }

  #chosenBar() {
    return this.#chosen === null ? undefined : this.#bars.find((bar) => bar.position === this.#chosen);
  }

  #laneHeight() {
    return Math.max(MIN_LANE, Math.min(MAX_LANE, Math.floor(ALL_LANES / this.#lanes)));
  }

  #pixelsPerSecond() {
    const { from, to } = this.#range();
    return (this.element.clientWidth - 2 * MARGIN) / (to - from);
  }

  /** @param {number} x */
  #timeAt(x) {
    return this.#range().from + (x - MARGIN) / this.#pixelsPerSecond();
  }

  /** @param {MouseEvent} event */
  #barAt({ offsetX, offsetY }) {
    const lane = Math.floor((offsetY - AXIS_HEIGHT) / this.#laneHeight());
    const [time, slack] = [this.#timeAt(offsetX), 2 / this.#pixelsPerSecond()];
    /** @param {number} reach */
    const within = (reach) =>
      this.#bars.find((bar) => bar.lane === lane && bar.start - reach <= time && time <= bar.end + reach);
    return within(0) ?? within(slack);
  }

  /** @param {KeyboardEvent} event */
  #takeKey(event) {
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 }[event.key];
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || (factor === undefined && !step)) return;
    event.preventDefault();
    if (factor !== undefined) return this.zoom(factor);
    const isAlongPath = event.key === "ArrowUp" || event.key === "ArrowDown";
    const bars = step === 1 ? this.#bars : this.#bars.toReversed();
    const chosen = this.#chosenBar();
    const later = bars.slice(chosen ? bars.indexOf(chosen) + 1 : 0);
    const next = later.find(
      (bar) => bar.position !== null && (isAlongPath ? bar.kind === "hot" : this.#matches(bar.position)),
    );
    if (typeof next?.position === "number") this.choose(next.position);
  }

  /** @param {WheelEvent} event A plain turn of the wheel is left to scroll the page. */
  #turnWheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.zoom(ZOOM_STEP ** (-event.deltaY / 100), this.#timeAt(event.offsetX));
  }

  /** @param {PointerEvent} event */
  #press(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.#drag = { x: event.offsetX, from: this.#range().from, hasMoved: false };
  }

  /** @param {PointerEvent} event */
  #move(event) {
    this.#showTip(this.#drag ? undefined : this.#barAt(event), event.offsetX);
    if (!this.#drag) return;
    const distance = event.offsetX - this.#drag.x;
    this.#drag.hasMoved ||= Math.abs(distance) > 3;
    const { from, to } = this.#range();
    this.#look(this.#drag.from - distance / this.#pixelsPerSecond(), to - from);
  }

  /** @param {PointerEvent} event */
  #release(event) {
    const position = this.#drag?.hasMoved ? null : this.#barAt(event)?.position;
    this.#drag = null;
    if (typeof position === "number") this.choose(position);
  }

  /**
   * @param {Bar | undefined} bar
   * @param {number} x
   */
  #showTip(bar, x) {
    this.tip.hidden = !bar;
    this.canvas.style.cursor = bar ? "pointer" : "";
    if (!bar) return;
    this.tip.textContent = `${bar.label} · ${duration(bar.end - bar.start)}`;
    this.tip.style.left = `${Math.max(0, Math.min(x, this.element.clientWidth - this.tip.offsetWidth))}px`;
  }

  #draw() {
    const context = this.canvas.getContext("2d");
    const [width, height] = [this.element.clientWidth, AXIS_HEIGHT + this.#lanes * this.#laneHeight() + MARGIN];
    if (!context || !width) return;
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    this.canvas.style.height = `${height}px`;
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `12px ${getComputedStyle(this.canvas).fontFamily}`;
    context.textBaseline = "middle";
    const colours = this.#colours();
    const { from, to } = this.#range();
    const scale = this.#pixelsPerSecond();
    /** @param {number} time */
    const xOf = (time) => MARGIN + (time - from) * scale;

    const spacing = roundUp(MARK_SPACING / scale);
    for (let mark = Math.ceil(from / spacing); mark * spacing <= to; mark++) {
      const x = Math.round(xOf(mark * spacing));
      context.fillStyle = colours.line;
      context.fillRect(x, 6, 1, height);
      context.fillStyle = colours.muted;
      const label = markLabel(mark * spacing, spacing);
      if (x + 5 + context.measureText(label).width < width) context.fillText(label, x + 5, AXIS_HEIGHT / 2);
    }

    const visible = this.#bars.filter((bar) => bar.end >= from && bar.start <= to);
    const chosen = this.#chosenBar();
    // What matters most is drawn last, so that it shows even where a pixel holds many tools.
    for (const bar of [
      ...visible.filter((bar) => bar.kind === "bar"),
      ...visible.filter((bar) => bar.kind !== "bar"),
    ]) {
      context.globalAlpha = bar.position === null || this.#matches(bar.position) ? 1 : 0.18;
      this.#drawBar(context, bar, Math.max(-9, xOf(bar.start)), Math.min(width + 9, xOf(bar.end)), colours);
    }
    if (chosen) {
      const lane = this.#laneHeight();
      context.globalAlpha = 1;
      context.strokeStyle = colours.text;
      context.lineWidth = 2;
      context.beginPath();
      context.roundRect(
        xOf(chosen.start) - 1,
        AXIS_HEIGHT + chosen.lane * lane,
        (chosen.end - chosen.start) * scale + 1,
        lane - 1,
        4,
      );
      context.stroke();
    }
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Bar} bar
   * @param {number} left
   * @param {number} right
   * @param {Record<string, string>} colours
   */
  #drawBar(context, bar, left, right, colours) {
    const lane = this.#laneHeight();
    const [top, height, width] = [AXIS_HEIGHT + bar.lane * lane + 1, lane - 3, right - left];
    context.fillStyle = colours[bar.kind];
    if (width < 6) return context.fillRect(left, top, Math.max(bar.kind === "bar" ? 1 : 2, width - 1), height);
    context.save();
    context.beginPath();
    context.roundRect(left, top, width - 1, height, 3);
    context.fill();
    if (width >= MIN_LABELLED && height >= 14) {
      context.clip();
      context.fillStyle = { bar: colours.text, hot: colours.ink }[bar.kind] ?? colours.card;
      // A label mostly ends with a path, and the file's name tells most.
      const label = context.measureText(bar.label).width < width - 10 ? bar.label : bar.label.replace(/^.*[ /]/, "");
      context.fillText(label, Math.max(left, 0) + 6, top + height / 2 + 1);
    }
    context.restore();
  }

  /** A canvas cannot use the style sheet's variables, so they are read off its `color`. */
  #colours() {
    const names = ["bar", "hot", "bad", "live", "line", "muted", "text", "card", "ink"];
    return Object.fromEntries(
      names.map((name) => {
        this.canvas.style.color = `var(--${name})`;
        return [name, getComputedStyle(this.canvas).color];
      }),
    );
  }
}

/**
 * The next of 1, 2, 5, 10, 20 and so on, or of their fractions.
 * @param {number} value
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((factor) => factor * power >= value) ?? 10);
}

/**
 * @param {number} seconds
 * @param {number} spacing
 */
function markLabel(seconds, spacing) {
  return `${seconds.toFixed(Math.max(0, -Math.floor(Math.log10(spacing) + 1e-9)))} s`;
}
