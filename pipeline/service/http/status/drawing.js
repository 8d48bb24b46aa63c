// Builds elements and charts, and formats numbers. Text enters the page only through append(), which never
// parses it as HTML.
"use strict";

function element(name, classes, ...children) {
  const node = document.createElement(name);
  if (classes) node.className = classes;
  node.append(...children.flat().filter(Boolean));
  return node;
}

// Makes an SVG element.
function shape(name, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const FRACTION = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const PERCENT = new Intl.NumberFormat("en", { style: "percent", minimumFractionDigits: 1 });

function number(value) {
  if (value === null || value === undefined) return "–";
  if (Math.abs(value) >= 1e15) return value.toExponential(3);
  return (Math.abs(value) >= 100 ? WHOLE : FRACTION).format(value);
}

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(Math.max(0, seconds) / size)} ${unit}`;
}

// Writes a range of seconds in one unit, as in "55 to 60 min".
function lengths(least, most) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => most > size) ?? [1, "s"];
  return `${number(least / size)} to ${number(most / size)} ${unit}`;
}

function moment(seconds) {
  return new Date(seconds * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
}

// Draws estimates over time as a line, and their bounds as a band. Returns null until the value has changed.
// The scale includes zero, or a nearly steady value's band would fill it and noise would look like change.
function sparkline(points) {
  if (points.every((point) => point.value === points[0].value)) return null;
  const numbers = points.flatMap((point) => [point.lower ?? point.value, point.upper ?? point.value]);
  const [low, high] = [Math.min(0, ...numbers), Math.max(0, ...numbers)];
  const seconds = points.at(-1).time - points[0].time;
  const x = (time) => (100 * (time - points[0].time)) / seconds;
  const y = (value) => (100 * (high - value)) / (high - low);
  const trace = (key) => points.map((point) => `${x(point.time)},${y(point[key] ?? point.value)}`);
  return shape(
    "svg",
    { class: "sparkline", viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img" },
    shape("title", {}, `The last ${duration(seconds)}, on a scale from ${number(low)} to ${number(high)}`),
    shape("line", { x1: 0, x2: 100, y1: y(0), y2: y(0) }),
    shape("polygon", { points: [...trace("upper"), ...trace("lower").reverse()].join(" ") }),
    shape("polyline", { points: trace("value").join(" ") }),
  );
}

// Draws a bar that is solid up to the lower bound, and pale from there to the upper.
function bar(lower, upper, full) {
  const part = (classes, amount) => {
    const node = element("span", classes);
    node.style.width = `${full ? (100 * amount) / full : 0}%`;
    return node;
  };
  return element("span", "bar", part("certain", lower), part("possible", upper - lower));
}

function table(headings, rows) {
  const row = (cell, values) => element("tr", "", values.map((value) => element(cell, "", value)));
  const body = element("tbody", "", rows.map((values) => row("td", values)));
  return element("div", "scrolls", element("table", "", element("thead", "", row("th", headings)), body));
}

const SHORT_LIST = 10;
const unfolded = new Set();

// Returns the entries of a list to show, and for a long list a button that shows or hides the rest.
function folded(key, list) {
  if (list.length <= SHORT_LIST) return [list, null];
  const open = unfolded.has(key);
  const button = element("button", "", open ? "Show fewer" : `Show all ${number(list.length)}`);
  button.dataset.key = key;
  return [open ? list : list.slice(0, SHORT_LIST), button];
}
