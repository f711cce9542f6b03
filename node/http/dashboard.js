// Polls /status and /top, and draws them. Names, keys and events are users' text, so nothing here
// parses markup.

const POLL_MS = 250;
const TOP_POLL_MS = 1000;
const TIMEOUT_MS = 3000;
const RATE_WINDOW_MS = 2000;
const AFTERGLOW_MS = 1200; // an arc that has moved stands out for this long, so that it is seen
const KEY_LENGTH_MAX = 500; // of what is shown
const NOBODY = "var(--line)";
const PALETTE = ["#3b82f6", "#f59e0b", "#10b981", "#ec4899", "#8b5cf6", "#06b6d4", "#ef4444", "#84cc16"];

const colours = new Map(); // by name, so that a restarted member keeps its own
let history = []; // recent statuses, oldest first, for rates
const ticks = [];

const byId = (id) => document.getElementById(id);
const count = (number) => Math.round(number).toLocaleString("en");
const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;
const isLive = (member) => member.state !== "dead" && member.state !== "left";

function size(bytes) {
  const power = [3, 2, 1].find((each) => bytes >= 1024 ** each) ?? 0;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KB", "MB", "GB"][power]}`;
}

function colourOf(name) {
  if (!colours.has(name)) {
    colours.set(name, PALETTE[colours.size] ?? `hsl(${(colours.size * 137.5) % 360} 60% 55%)`);
  }
  return colours.get(name);
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(name) {
  const made = element("span", { className: "swatch" });
  made.style.background = colourOf(name);
  return made;
}

function path(outline, colour) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", "path");
  made.setAttribute("d", outline);
  made.style.stroke = colour;
  return made;
}

// Leaves alone what has not changed, so that selections and animations last.
function show(parent, children) {
  children.forEach((child, i) => {
    const old = parent.children[i];
    if (old === undefined) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

// Turns run clockwise from the top.
function point(radius, turn) {
  const angle = 2 * Math.PI * turn;
  return `${(radius * Math.sin(angle)).toFixed(2)} ${(-radius * Math.cos(angle)).toFixed(2)}`;
}

function arc(radius, from, to) {
  const sweep = (turn) => `A${radius} ${radius} 0 0 1 ${point(radius, turn)}`;
  return `M${point(radius, from)}${sweep((from + to) / 2)}${sweep(to)}`;
}

function drawArcs({ arcs, members }, now) {
  arcs.forEach(([owner, server], i) => {
    const name = members[server]?.name;
    ticks[i] ??= {
      name,
      movedAt: -Infinity,
      path: byId("arcs").appendChild(path(arc(100, i / arcs.length, (i + 1.1) / arcs.length), "")),
    };
    const tick = ticks[i];
    if (owner !== server || tick.name !== name) tick.movedAt = now;
    tick.name = name;
    tick.path.style.stroke = name === undefined ? NOBODY : colourOf(name);
    tick.path.classList.toggle("is-moving", now - tick.movedAt < AFTERGLOW_MS);
  });
}

// Returns the middle of each member's stretch.
function drawShares(members) {
  const middles = new Map();
  let turn = 0;
  const stretches = members.filter(isLive).map(({ name, share }) => {
    const gap = Math.min(0.002, share / 4);
    middles.set(name, turn + share / 2);
    turn += share;
    return path(arc(78, turn - share + gap, turn - gap), colourOf(name));
  });
  show(byId("shares"), stretches);
  return middles;
}

function drawTransfers(members, middles) {
  const transfers = members
    .flatMap((member) => (member.transfers ?? []).map((each) => ({ ...each, from: member.name })))
    .filter(({ to }) => middles.has(to));
  const end = (name, offset) => point(71, middles.get(name) + offset);
  const flow = ({ from, to }) => path(`M${end(from, -0.01)}Q0 0 ${end(to, 0.01)}`, colourOf(from));
  const line = ({ from, to, progress, keys }) =>
    element("li", {}, element("progress", { value: progress }), `${from} → ${to}, ${count(keys)} keys`);
  show(byId("flows"), transfers.map(flow));
  show(byId("transfers"), transfers.map(line));
  byId("handoffs").hidden = transfers.length === 0;
}

// The hit rate is of the last moments if there were reads in them, and otherwise since the start.
function figuresOf(member, now) {
  const sample = (each) => each.members.find(({ boot, answered }) => boot === member.boot && answered);
  const oldest = history.find(sample);
  const gain = (field) => (member[field] ?? 0) - (sample(oldest)[field] ?? 0);
  const hasReads = gain("hits") + gain("misses") > 0;
  const [hits, misses] = ["hits", "misses"].map((field) => (hasReads ? gain(field) : member[field]));
  return [
    count(member.keys),
    count(member.replica_keys),
    `${size(member.memory_used)} of ${size(member.memory_limit)}`,
    hits + misses > 0 ? percent(hits / (hits + misses)) : "–",
    now > oldest.now ? count((1000 * gain("served")) / (now - oldest.now)) : "–",
  ];
}

function memberRow(member, now) {
  const figures = member.answered ? figuresOf(member, now) : Array(5).fill("–");
  const title = `${member.name}\n${member.address}\nzone ${member.zone}, weight ${member.weight}`;
  return element(
    "tr",
    { className: isLive(member) ? "" : "gone" },
    element("td", { title }, swatch(member.name), member.name),
    element("td", { className: member.state }, member.state),
    ...[percent(member.share), ...figures].map((text) => element("td", {}, text)),
  );
}

function eventLine({ time_ms, level, text }) {
  const time = element("time", {}, new Date(time_ms).toLocaleTimeString("en-GB"));
  return element("li", { className: level }, time, element("span", {}, text));
}

// As in the terminal, control characters and those that reorder text are shown as their bytes.
function printable(key) {
  const hex = (byte) => `\\x${byte.toString(16).padStart(2, "0")}`;
  const escape = (character) => [...new TextEncoder().encode(character)].map(hex).join("");
  const start = key.length > KEY_LENGTH_MAX ? `${key.slice(0, KEY_LENGTH_MAX)}…` : key;
  return start.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, escape);
}

function keyRow({ key, owner, database }, ...figures) {
  const text = printable(key);
  return element(
    "tr",
    {},
    element("td", { className: "key", title: text }, text),
    element("td", { title: owner ?? "" }, ...(owner === null ? ["–"] : [swatch(owner), owner])),
    ...[database, ...figures].map((each) => element("td", {}, each)),
  );
}

function showKeys(id, rows, whenEmpty) {
  const none = element("tr", {}, element("td", { className: "faint", colSpan: 5 }, whenEmpty));
  show(byId(id), rows.length > 0 ? rows : [none]);
}

function drawTop({ hot_keys, large_keys, left_out = [] }) {
  const hot = hot_keys.map((row) => keyRow(row, count(row.per_second)));
  const large = large_keys.map((row) => keyRow(row, row.type, size(row.bytes)));
  const notes = left_out.map(({ member, reason }) => `${member} is left out: ${reason}`);
  showKeys("hot", hot, "No key has had repeated requests lately.");
  showKeys("large", large, "No keys, or only empty values.");
  Object.assign(byId("leftOut"), { textContent: notes.join("\n"), hidden: notes.length === 0 });
}

function setVerdict(kind, text) {
  Object.assign(byId("verdict"), { className: `badge ${kind}`, textContent: text });
  document.body.classList.toggle("is-stale", kind === "lost");
}

function draw(status, now) {
  const { members } = status;
  const live = members.filter(isLive).length;
  history = [...history.filter((each) => now - each.now < RATE_WINDOW_MS), { now, members }];
  members.forEach(({ name }) => colourOf(name));
  document.title = `${status.cluster} · Hearsay`;
  byId("cluster").textContent = `cluster ${status.cluster}, copies: ${status.copies}`;
  byId("asked").textContent = `as seen by ${status.node}`;
  byId("total").textContent = count(members.reduce((sum, { keys }) => sum + keys, 0));
  byId("unit").textContent = `keys on ${live} member${live === 1 ? "" : "s"}`;
  setVerdict(...(status.settled ? ["settled", "settled"] : ["moving", "rebalancing"]));
  drawArcs(status, now);
  drawTransfers(members, drawShares(members));
  show(byId("members"), members.map((member) => memberRow(member, now)));
  show(byId("events"), status.events.map(eventLine).reverse());
}

function ask(route) {
  // fetch() refuses an address with a password in it, and the browser has that already.
  const address = Object.assign(new URL(route, location.href), { username: "", password: "" });
  return fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
}

async function poll() {
  let status;
  try {
    const response = await ask("status?arcs");
    if (response.ok) status = await response.json();
    else setVerdict("lost", `this node answers ${response.status}`);
  } catch {
    setVerdict("lost", "this node does not answer; any member has this page");
  }
  // A large or slow cluster is asked less often.
  setTimeout(poll, status ? Math.max(POLL_MS, 10 * status.members.length) : 4 * POLL_MS);
  if (status) draw(status, performance.now());
}

// It waits for a first status, which gives the members their colours in order.
async function pollTop() {
  const isDue = history.length > 0;
  const top = isDue && (await ask("top").then((response) => response.json()).catch(() => null));
  setTimeout(pollTop, isDue ? TOP_POLL_MS : POLL_MS);
  byId("keys").classList.toggle("is-old", top === null);
  if (top) drawTop(top);
}

poll().then(pollTop);
