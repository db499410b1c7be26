// Puts times, sizes and counts into words.

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 0.01) return `${(seconds * 1000).toFixed(1)} ms`;
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 99.95) return `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
  const whole = Math.round(seconds);
  return `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${["", "KiB", "MiB", "GiB"][power]}` : `${bytes} B`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * The time of day for today, and the date for any other, in the user's time zone.
 * @param {number | string} when
 */
export function moment(when) {
  const date = new Date(when);
  if (Number.isNaN(date.getTime())) return "";
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString(undefined, isToday ? { timeStyle: "medium" } : { dateStyle: "medium" });
}

/** @param {import("./api.js").Summary} build */
export function buildTitle(build) {
  const part = build.target && ` ${build.target}`;
  return `${build.is_test ? "tests of " : ""}${build.name}${part}`;
}

/** @param {string} text */
export function firstLine(text) {
  return text.split("\n", 1)[0];
}

/**
 * An author from git is a name and an address, of which the name is enough.
 * @param {string} author
 */
export function authorName(author) {
  return author.split(" <", 1)[0];
}

/** @param {string} version */
export function packageOf(version) {
  return version.slice(0, version.lastIndexOf("/"));
}
