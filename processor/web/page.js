// Names and reasons come from users, so they only ever become text nodes.
"use strict";

const POLL_MS = 1000;
const GAP_SECONDS = 240; // longer than any pause between counts: nobody was looking
const MOST_SIZES = 8;

const byId = (id) => document.getElementById(id);
const write = (id, text) => { byId(id).textContent = text; };
const sum = (values) => values.reduce((a, b) => a + b, 0);
const number = (n) => n.toLocaleString("en-US", { maximumFractionDigits: n < 10 ? 1 : 0 });
const counted = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");
const words = (codes) => codes.join(", ").replaceAll("_", " ");

function bytes(n) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(n, 1)) / 3));
  return `${number(n / 1000 ** power)} ${["B", "KB", "MB", "GB", "TB"][power]}`;
}

function ago(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s ago`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS(byId("history").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function bar(label, share, figure, kind = "") {
  const fill = element("i", "");
  fill.style.width = `${100 * share}%`;
  return element("div", `bar ${kind}`, element("span", "", label), fill, element("span", "number", figure));
}

// Nodes that have not changed stay, so that a selection or the focus survives a refresh.
function fill(parent, children) {
  children.forEach((child, at) => {
    const old = parent.children[at];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old.tagName !== "TR") old.replaceWith(child);
    else {
      old.className = child.className;
      fill(old, [...child.children]);
    }
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

function showState(problem) {
  write("state", problem ?? "Live");
  byId("state").className = problem ? "warning" : "";
}

function showTiles({ now, graphs, lag, memory }) {
  const rates = graphs.map((graph) => graph.rate).filter((rate) => rate !== null);
  write("rate", rates.length ? number(sum(rates)) : "–");
  write("rate-note", `${counted(sum(graphs.map((graph) => graph.updates)), "update")} in all`);
  write("lag", lag ? counted(lag.input, "message") : "unknown");
  write("lag-note", lag ? `and ${counted(lag.log, "record")} of the shard log here` : "");
  write("memory", bytes(memory.used));
  write("memory-note", `of a budget of ${bytes(memory.budget)}`);
  const times = graphs.map((graph) => graph.checkpointed_at);
  const oldest = times.length && !times.includes(null) ? Math.min(...times) : null;
  write("checkpoint", oldest === null ? "None yet" : ago(now - oldest));
  write("checkpoint-note", oldest === null ? "a restart replays the shard log" : `at ${clock(oldest)}`);
}

function graphRow(graph, chosen) {
  const link = element("a", "", graph.graph);
  link.href = `#${new URLSearchParams({ graph: graph.graph })}`;
  const listed = 8 * graph.edges, most = Math.max(listed, graph.state_bytes, 1);
  const figures = [graph.edges, graph.updates, graph.rate, graph.sketched_vertices];
  return element("tr", graph.graph === chosen ? "chosen" : "",
    element("td", "text", link, element("div", "warning", words(graph.warnings))),
    element("td", "", Object.keys(graph.settings.sketches).join(", ")),
    ...figures.map((n) => element("td", "number", n === null ? "–" : number(n))),
    element("td", "",
      bar("sketches", graph.state_bytes / most, bytes(graph.state_bytes)),
      bar("edge list", listed / most, bytes(listed), "other")));
}

function chart(history, now) {
  if (!history.length) return [];
  const counts = history.map(([, count]) => count);
  const least = Math.min(...counts), most = Math.max(...counts);
  const step = Math.ceil((most - least + 1) / 4), low = Math.max(0, least - step);
  const high = low + step * Math.ceil((most + 1 - low) / step);
  const [left, right, top, bottom] = [14 + 6.5 * number(high).length, 656, 8, 168];
  const start = Math.min(history[0][0], now - 20);
  const x = (time) => left + ((right - left) * (time - start)) / (now - start);
  const y = (count) => bottom - ((bottom - top) * (count - low)) / (high - low);
  const parts = [];
  for (let count = low; count <= high; count += step) {
    parts.push(shape("line", { x1: left, x2: right, y1: y(count), y2: y(count) }),
      shape("text", { x: left - 8, y: y(count) + 3, "text-anchor": "end" }, number(count)));
  }
  ["start", "middle", "end"].forEach((anchor, at) => {
    const time = start + ((now - start) * at) / 2;
    parts.push(shape("text", { x: x(time), y: 185, "text-anchor": anchor }, clock(time)));
  });
  const runs = [];
  history.forEach((point, at) => {
    if (!at || point[0] - history[at - 1][0] > GAP_SECONDS) runs.push([]);
    runs.at(-1).push(point);
  });
  for (const run of runs) {
    const [first, count] = run[0];
    const d = `M${x(first)} ${y(count)}${run.map(([time, n]) => `H${x(time)}V${y(n)}`).join("")}`;
    parts.push(shape("path", { class: "area", d: `${d}V${bottom}H${x(first)}Z` }),
      shape("path", { class: "trace", d }));
  }
  return parts;
}

// The largest sizes get a bar each, as long as the share of the vertices in such components.
function sizeBars(sizes) {
  const rows = Object.entries(sizes).map(([size, count]) => [Number(size), count]).sort((a, b) => b[0] - a[0]);
  const vertices = (some) => sum(some.map(([size, count]) => size * count));
  const rest = rows.length > MOST_SIZES ? rows.splice(MOST_SIZES - 1) : [];
  const all = vertices(rows) + vertices(rest);
  const bars = rows.map(([size, count]) =>
    bar(counted(size, "vertex", "vertices"), (size * count) / all, `× ${number(count)}`));
  const smaller = `× ${number(sum(rest.map(([, count]) => count)))}`;
  return rest.length ? [...bars, bar(`${number(rest[0][0])} or fewer`, vertices(rest) / all, smaller, "other")] : bars;
}

function countNote(answer, history, now) {
  if (!answer) return "counting…";
  if (answer.error) return answer.error;
  const { kind, low, high } = answer.guarantee, age = now - history.at(-1)[0];
  return [
    `among ${counted(answer.vertices, "vertex", "vertices")}`,
    kind === "approximate" ? `an estimate: ${number(low)} to ${number(high)}` : kind,
    age > 5 && `counted ${ago(age)}`,
    words(answer.warnings),
  ].filter(Boolean).join(" · ");
}

function eventRow(it) {
  const part = (id, size) => `component ${id} (${counted(size, "vertex", "vertices")})`;
  return element("tr", "",
    element("td", "quiet", clock(it.time)),
    element("td", "quiet", `step ${number(it.step)}`),
    element("td", "text", `${part(it.other, it.other_size)} ${it.event === "merge" ? "merged into" : "split from"} ${part(it.component, it.size)}`));
}

function show(reading) {
  const { now, graphs, graph, components, history, rejects, shards } = reading;
  const stale = reading.read_at && now - reading.read_at > 5 && `last read ${ago(now - reading.read_at)}`;
  const paused = graphs.some((it) => it.paused) && "intake is paused at the memory budget";
  showState([reading.problem, paused, stale].filter(Boolean).join("; ") || null);
  write("where", `prefix ${reading.prefix} · this worker holds ${counted(shards.length, "shard")}`);
  showTiles(reading);
  fill(byId("graphs"), graphs.map((it) => graphRow(it, graph)));
  byId("no-graphs").hidden = graphs.length > 0 || !reading.read_at;
  byId("detail").hidden = graph === null;
  write("chosen", graph);
  write("count", components?.sizes ? number(components.count) : "");
  write("count-note", countNote(components, history, now));
  fill(byId("history"), chart(history, now));
  fill(byId("sizes"), sizeBars(components?.sizes ?? {}));
  byId("feed").hidden = !reading.events;
  byId("no-events").hidden = reading.events?.length > 0;
  fill(byId("events"), (reading.events ?? []).map(eventRow));
  fill(byId("rejects"), rejects.map((it) => element("tr", "",
    element("td", "quiet", clock(it.time)),
    element("td", "quiet", `${it.topic} partition ${it.partition}, offset ${it.offset}`),
    element("td", "text", it.reason))));
  write("rejected", reading.rejected ? `${number(reading.rejected)} since this worker started.` : "None.");
}

async function refresh() {
  const asked = location.hash;
  let reading;
  try {
    const query = new URLSearchParams(asked.slice(1));
    reading = await (await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(30000) })).json();
  } catch {
    showState("the worker does not answer");
    return;
  }
  if (asked === location.hash) show(reading);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

addEventListener("hashchange", refresh);
poll();
