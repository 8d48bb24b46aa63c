// Polls the API, and shows the pipeline's totals, its sketches and its partitions.

const POLL_MILLISECONDS = 1000;
const PATIENCE_MILLISECONDS = 15000;
// Counts move a checkpoint at a time, so a rate needs several of them.
const RATE_SECONDS = 60;
// A worker writes a checkpoint at least once a minute, even when idle.
const STALE_SECONDS = 180;

const byId = (id) => document.getElementById(id);
let latest = null;
// The recent changes in the count of messages, each with the time at which it was seen.
let steps = [];

function noteMessages({ time, messages }) {
  if (messages < steps.at(-1)?.messages) steps = [];
  if (messages !== steps.at(-1)?.messages) steps.push({ time, messages });
  while (steps.length > 2 && steps[1].time < time - RATE_SECONDS) steps.shift();
}

function messageRate(now) {
  if (steps.at(-1).time < now - RATE_SECONDS) return 0;
  // The first count was seen at some moment between two checkpoints, so it cannot be timed.
  const [first, last] = [steps[1], steps.at(-1)];
  return steps.length > 2 ? (last.messages - first.messages) / (last.time - first.time) : null;
}

// Returns the age of the oldest checkpoint, in seconds. A partition that is gone from the cluster is left
// out: it has no worker, so its last checkpoint only gets older.
function oldestCheckpoint(report) {
  const live = report.partitions.filter((one) => one.checkpoint_time !== null && one.expected);
  return live.length ? report.time - Math.min(...live.map((one) => one.checkpoint_time)) : null;
}

// Returns the text and the tone of the badge in the header.
function verdict(report) {
  if (report.partitions_expected === 0) return ["No topic matches", "bad"];
  const complete = report.sketches.every((sketch) => sketch.complete);
  if (!complete || report.partitions_reporting < report.partitions_expected) return ["Incomplete", "bad"];
  if (oldestCheckpoint(report) > STALE_SECONDS) return ["Stale", "bad"];
  return ["Complete", "good"];
}

function totals(report) {
  const age = oldestCheckpoint(report);
  return Object.entries({
    Messages: number(report.messages),
    "Messages a second": number(messageRate(report.time)),
    "Partitions reporting": `${number(report.partitions_reporting)} of ${number(report.partitions_expected)}`,
    Lag: number(report.partitions.reduce((sum, one) => sum + (one.lag ?? 0), 0)),
    "Oldest checkpoint": age === null ? "–" : duration(age),
  }).map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value)));
}

function partitionState(partition) {
  if (!partition.expected) return element("span", "muted", "deleted");
  if (!partition.reporting) return element("span", "bad", partition.problem ?? "no checkpoint yet");
  if (partition.data_losses) return element("span", "bad", `input lost ${partition.data_losses}×`);
  return element("span", "good", "reporting");
}

function partitionsCard(report) {
  const worstFirst = (a, b) => a.reporting - b.reporting || b.data_losses - a.data_losses || b.lag - a.lag;
  const all = report.partitions.length > SHORT_LIST ? [...report.partitions].sort(worstFirst) : report.partitions;
  const [shown, more] = folded("partitions", all);
  const rows = shown.map((one) => [
    `${one.topic} ${one.partition}`,
    number(one.messages),
    number(one.lag),
    one.checkpoint_time === null ? "–" : `${duration(report.time - one.checkpoint_time)} ago`,
    partitionState(one),
  ]);
  const headings = ["Partition", "Messages", "Lag", "Checkpoint", "State"];
  return element("section", "card", element("h2", "", "Partitions"), table(headings, rows), more);
}

function skippedCard(report) {
  const rows = report.skipped.map((skip) => [skip.reason, skip.sketch ?? "all", number(skip.count)]);
  return element("section", "card", element("h2", "", "Skipped"), table(["Reason", "Sketch", "Count"], rows));
}

function showState(text, tone, notice = "") {
  byId("verdict").textContent = text;
  byId("verdict").className = `badge ${tone}`;
  byId("notice").textContent = notice;
  byId("notice").hidden = !notice;
  document.querySelector("main").classList.toggle("stale", Boolean(notice));
}

function draw(report) {
  const focused = document.activeElement.dataset.key;
  document.title = `${report.pipeline} · Sketchpipe`;
  byId("pipeline").textContent = report.pipeline;
  byId("totals").replaceChildren(...totals(report));
  byId("sketches").replaceChildren(...report.sketches.map(sketchCard));
  byId("input").replaceChildren(partitionsCard(report), ...(report.skipped.length ? [skippedCard(report)] : []));
  const buttons = [...document.querySelectorAll("main button")];
  buttons.find((button) => button.dataset.key === focused)?.focus({ preventScroll: true });
}

async function refresh() {
  const token = sessionStorage.getItem("token");
  const reply = await fetch("api/v1/estimates", {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MILLISECONDS),
  });
  byId("login").hidden = reply.status !== 401;
  if (reply.status === 401) {
    return showState("Locked", "muted", token ? "That is not the token." : "Enter this service's metrics.token.");
  }
  if (!reply.ok) return showState("No estimates", "muted", await reply.text());
  latest = await reply.json();
  remember(latest);
  noteMessages(latest);
  showState(...verdict(latest));
  // Drawing replaces the elements, which would lose a selection of text or a click that has begun.
  if (getSelection().isCollapsed && !document.querySelector("main button:active")) draw(latest);
}

async function poll() {
  try {
    await refresh();
  } catch (error) {
    const since = latest ? ` These numbers are from ${moment(latest.time)}.` : "";
    showState("Unreachable", "bad", `The service does not answer (${error.message}).${since}`);
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
});

document.querySelector("main").addEventListener("click", ({ target }) => {
  const key = target.dataset.key;
  if (key === undefined) return;
  if (!unfolded.delete(key)) unfolded.add(key);
  draw(latest);
});

poll();
