// Draws a card for each sketch. The layout follows from the shape of the answer, so a new sketch type seldom
// needs a change here.

const HISTORY_SECONDS = 300;
const GROUP_KEYS = ["labels", "items", "complete", "incomplete", "estimates"];
const EFFECTIVE = "f2_effective_items";
const TITLES = {
  f2: "F2",
  f2_collision_ratio: "collision ratio",
  f2_drift_ratio: "drift",
  heavy_hitter_error: "counts are off by at most",
  distinct_returning: "returning",
  distinct_new: "new",
  mode: "most frequent",
};
let histories = new Map();

const words = (name) => TITLES[name] ?? name.replaceAll("_", " ");
const sketchKey = (sketch) => JSON.stringify([sketch.name, sketch.period]);
const groupKey = (sketch, group) => sketchKey(sketch) + JSON.stringify(group.labels);
const hasItem = (reading) => "item" in reading;
const isOfType = (sketch, reading) => [reading.metric, `${reading.metric}s`].includes(sketch.type);
const readingOf = (group, metric) => group.estimates.find((one) => one.metric === metric);
const nameOf = (reading) => words(reading.metric) + ("rank" in reading ? ` ${reading.rank}` : "");
const total = ({ weight }, amount) => (weight ? `sum of ${weight}: ${number(amount)}` : `${number(amount)} items`);
const isOverflow = (group) => Object.values(group.labels).includes("__overflow__");
const sizeOf = (group) => readingOf(group, "distinct")?.value ?? group.items;

// Picks the estimate that is shown in large type for a group.
function headlineOf(sketch, group) {
  const own = group.estimates.findLast((one) => isOfType(sketch, one) && !hasItem(one));
  return readingOf(group, EFFECTIVE) ?? own ?? { metric: "items", value: group.items };
}

// Shows an item. The style truncates a long item, so the tooltip has all of it.
function itemText(item) {
  const node = element("span", item === "" ? "item muted" : "item", String(item) || "(empty)");
  node.title = item;
  return node;
}

// Adds each group's headline estimate to the history that its sparkline shows.
function remember(report) {
  const earlier = histories;
  histories = new Map();
  for (const sketch of report.sketches) {
    for (const group of sketch.groups) {
      const key = groupKey(sketch, group);
      const recent = ({ time }) => time < report.time && time > report.time - HISTORY_SECONDS;
      const reading = headlineOf(sketch, group);
      histories.set(key, [...(earlier.get(key) ?? []).filter(recent), { ...reading, time: report.time }]);
    }
  }
}

function bounds({ lower, upper }) {
  return lower === upper ? "exact" : `${number(lower)} to ${upper === null ? "∞" : number(upper)}`;
}

function headline(sketch, group) {
  const reading = headlineOf(sketch, group);
  const caption = (text) => element("span", "bounds muted", text);
  if (reading.metric === EFFECTIVE) {
    const rounded = number(Number(reading.value.toFixed(reading.value < 10 ? 1 : 0)));
    const keys = caption(`equally busy ${rounded === "1" ? "key" : "keys"}`);
    return element("p", "headline", caption("as uneven as"), element("span", "value", rounded), keys);
  }
  const unit = reading.metric === "items" && sketch.weight ? `sum of ${sketch.weight}` : reading.metric;
  const parts = ["rank" in reading && nameOf(reading), "lower" in reading ? bounds(reading) : unit];
  const value = element("span", "value", number(reading.value));
  return element("p", "headline", value, caption(parts.filter(Boolean).join(" · ")));
}

function ranking(readings, items) {
  const full = Math.max(...readings.map((one) => one.upper ?? one.value));
  const rows = readings.map((reading) => {
    const isShare = reading.metric.endsWith("_ratio");
    const share = isShare ? reading.value : reading.value / items;
    // A spread counts distinct values, so it is not a share of `items`.
    const remark = reading.metric === "spread" ? bounds(reading) : PERCENT.format(share);
    const row = element(
      "div",
      "",
      itemText(reading.item),
      bar(reading.lower, reading.upper ?? reading.value, isShare ? 1 : full),
      element("span", "number", !isShare && number(reading.value)),
      element("span", "number muted", remark),
    );
    row.title = bounds(reading);
    return row;
  });
  return element("div", "ranked", rows);
}

function figures(readings) {
  const rows = readings.map((reading) =>
    element(
      "div",
      "",
      element("span", "muted", nameOf(reading)),
      element("span", "number", number(reading.value)),
      element("span", "muted small", bounds(reading)),
    ),
  );
  return element("div", "figures", rows);
}

function fact(title, values) {
  const shown = [values].flat().filter((value) => value !== null);
  const list = shown.flatMap((value) => [", ", itemText(typeof value === "number" ? number(value) : value)]).slice(1);
  return shown.length > 0 && element("p", "", element("span", "muted", `${title} `), list);
}

function details(sketch, group) {
  const rest = group.estimates.filter((reading) => reading !== headlineOf(sketch, group));
  const ranked = rest.filter((reading) => hasItem(reading) && "lower" in reading);
  const listed = rest.filter((reading) => hasItem(reading) && !("lower" in reading));
  const bounded = rest.filter((reading) => !hasItem(reading) && "lower" in reading);
  const plain = rest.filter((reading) => !hasItem(reading) && !("lower" in reading));
  const notes = [
    ...plain.map(({ metric, value }) => fact(words(metric), number(value))),
    listed.length > 0 && fact(words(listed[0].metric), listed.map((reading) => reading.item)),
    ...Object.entries(group).map(([name, value]) => !GROUP_KEYS.includes(name) && fact(words(name), value)),
  ].filter(Boolean);
  const [leading, more] = folded(groupKey(sketch, group), ranked);
  const bars = ranked.length > 0 && ranking(leading, group.items);
  const rows = bounded.length > 0 && figures(bounded);
  return element("div", "details", bars, more, rows, notes.length > 0 && element("div", "facts", notes));
}

function groupView(sketch, group) {
  const chart = sparkline(histories.get(groupKey(sketch, group)));
  const labels = Object.entries(group.labels);
  const [top, rest] = [headline(sketch, group), details(sketch, group)];
  if (labels.length === 0) return [top, !rest.querySelector(".ranked") && chart, rest];
  const title = element("h3", "", labels.map(([name, value]) => fact(name, value)));
  if (headlineOf(sketch, group).metric !== "items") {
    title.append(element("p", "small muted", total(sketch, group.items)));
  }
  if (!group.complete) title.append(element("p", "small bad", "incomplete"));
  return [element("div", "group", title, top, chart, rest)];
}

function coverage(sketch) {
  const items = sketch.groups.reduce((sum, group) => sum + group.items, 0);
  const start = Math.max(sketch.window_start ?? 0, sketch.since ?? 0);
  const ended = sketch.period === "previous";
  return [
    total(sketch, items),
    ended ? ` up to ${moment(sketch.window_end)}` : start > 0 && ` since ${moment(start)}`,
    sketch.overflow_items > 0 && element("span", "bad", `, ${number(sketch.overflow_items)} past max_groups`),
  ];
}

function explanations(sketch) {
  return [
    ...sketch.incomplete.map(({ reason, text }) =>
      element("p", "explanation", element("strong", "bad", `${words(reason)}: `), text),
    ),
    ...sketch.hints.map(({ text }) => element("p", "explanation", element("strong", "", "hint: "), text)),
  ];
}

function sketchCard(sketch) {
  const largestFirst = sketch.groups.filter((group) => !isOverflow(group)).sort((a, b) => sizeOf(b) - sizeOf(a));
  const [groups, more] = folded(sketchKey(sketch), [...largestFirst, ...sketch.groups.filter(isOverflow)]);
  const k = sketch.groups[0]?.estimates[0]?.k;
  const covers = sketch.window_covers ? ` (${lengths(...sketch.window_covers)})` : "";
  const span = sketch.window === "all" ? "all time" : `${sketch.period ?? "last"} ${sketch.window}${covers}`;
  const card = element(
    "section",
    "card",
    element(
      "header",
      "",
      element("h2", "", sketch.name),
      !sketch.complete && element("span", "badge bad", "incomplete"),
      element("span", "muted", `${words(sketch.type)}${k ? ` k=${k}` : ""} of ${sketch.counts} · ${span}`),
    ),
    explanations(sketch),
    groups.flatMap((group) => groupView(sketch, group)),
    more,
    element("footer", "small muted", coverage(sketch)),
  );
  card.dataset.sketch = sketch.name;
  return card;
}
