// Every value reaches the page as a text node, so no name or message can become markup.
"use strict";

const POLL_MS = 1000;
const SVG = "http://www.w3.org/2000/svg";
const byId = (id) => document.getElementById(id);

let previous = null;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS(SVG, tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

function number(value) {
  if (value === null || !Number.isFinite(value)) return "–";
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 2 : 0 });
}

const toned = (tone, text) => element("span", tone, text);
const alarming = (value) => toned(value > 0 ? "bad" : "", number(value));

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// A heading that starts with # is that of a column of numbers.
function table(id, columns, rows) {
  const cell = (tag, heading, content) =>
    element(tag, heading.startsWith("#") ? "number" : "", typeof content === "number" ? number(content) : content);
  const line = (tag, content) =>
    element("tr", "", ...Object.keys(columns).map((heading) => cell(tag, heading, content(heading))));
  const lines = rows.map((row) => line("td", (heading) => columns[heading](row) ?? "–"));
  const head = line("th", (heading) => heading.replace("#", ""));
  byId(id).replaceChildren(...(lines.length > 0 ? [head, ...lines] : [element("caption", "none", "None")]));
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

function graph(id, history, series) {
  const [width, height, left, bottom] = [620, 150, 56, 130];
  const seconds = Math.max(60, Math.ceil(history.length / 60) * 60);
  const top = roundUp(Math.max(1, ...series.flatMap(([, , read]) => history.map((sample) => read(sample) ?? 0))));
  const x = (index) => width - 2 - ((history.length - 1 - index) * (width - left)) / seconds;
  const y = (value) => bottom - (value / top) * (bottom - 8);
  const grid = [0, top / 2, top].flatMap((value) => [
    shape("line", { x1: left, x2: width, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, number(value)),
  ]);
  const lines = series.map(([, tone, read]) => {
    const step = (sample, index) => {
      const starts = index === 0 || read(history[index - 1]) === null;
      return read(sample) === null ? "" : `${starts ? "M" : "L"}${x(index).toFixed(1)} ${y(read(sample)).toFixed(1)}h0`;
    };
    return shape("path", { class: tone, d: history.map(step).join("") });
  });
  const times = [
    shape("text", { x: left, y: height - 4 }, `${seconds / 60} min ago`),
    shape("text", { x: width, y: height - 4, "text-anchor": "end" }, "now"),
  ];
  const latest = (read) => number(history.length > 0 ? read(history.at(-1)) : null);
  byId(id).replaceChildren(
    ...series.map(([name, tone, read]) => toned(tone, `━ ${name} ${latest(read)}`)),
    shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" }, ...grid, ...times, ...lines),
  );
}

function agreement(verdicts) {
  const compared = verdicts ? verdicts.agreed + verdicts.differed + verdicts.unanswered : 0;
  // Rounding must not make a shadow that has differed look perfect.
  return compared === 0 ? null : `${(Math.floor((10000 * verdicts.agreed) / compared) / 100).toFixed(2)}%`;
}

function backendState({ state, cause, share_percent }) {
  const detail = cause === "slow_start" ? `, slow start at ${share_percent}%` : cause ? `, ${cause.replace("_", " ")}` : "";
  return toned(state === "down" ? "bad" : cause ? "warn" : "good", `● ${state}${detail}`);
}

const LINK_TONES = { up: "good", active: "good", inactive: "warn", draining: "warn", drained: "warn", down: "bad" };
const linkState = ({ state }) => toned(LINK_TONES[state], `● ${state}`);

// A link without an association has a row too, which says why it has none.
function associationRows(link) {
  const rows = link.association_states.map((it) =>
    ({ ...it, name: `${link.name}/${it.slot}`, last_error: it.last_error ?? (link.state === "down" ? link.last_error : null) }));
  return rows.length > 0 ? rows : [link];
}

function routingContext({ routing_context: own, peer_routing_context: peer }) {
  return own === peer ? own?.toString() : `${own ?? "–"} in, ${peer ?? "–"} out`;
}

function lastError({ state, last_error: error }) {
  return error && toned(`prose ${state === "active" ? "none" : ""}`, `${error.time} ${error.cause} – ${error.remedy}`);
}

function summarise(status) {
  const down = [
    [status.links.filter((link) => link.associations === 0).length, "link"],
    [status.backends.filter((backend) => backend.state === "down").length, "backend"],
  ];
  const words = down.filter(([count]) => count > 0).map(([count, noun]) => `${count} ${noun}${count > 1 ? "s" : ""}`);
  const { state, failing, unreachable } = status.node;
  const troubles = [
    state !== "serving" && `node ${state}`,
    failing && "dialogues are not kept",
    unreachable.length > 0 && `node ${unreachable.join(", ")} out of reach`,
    state === "serving" && words.length > 0 && `${words.join(" and ")} down`,
  ].filter(Boolean);
  return troubles.length > 0 ? ["bad", troubles.join("; ")] : ["good", "all up"];
}

function showTables(status) {
  const seconds = previous ? status.uptime_seconds - previous.uptime_seconds : 0;
  const rate = (list, read) => (row) => {
    const before = seconds > 0 && previous[list].find((old) => old.name === row.name);
    return before ? Math.max(0, Math.round((read(row) - read(before)) / seconds)) : null;
  };
  const weights = ({ name }) =>
    status.pools.filter((pool) => Object.hasOwn(pool.weights, name)).map((pool) => `${pool.name}: ${pool.weights[name]}`);

  const hasNetworks = status.networks.length > 1;
  const network = hasNetworks ? { Network: (it) => it.network } : {};
  byId("networks").parentElement.hidden = !hasNetworks;
  table("networks", {
    Name: (it) => it.name,
    Variant: (it) => it.variant,
    "Point code": (it) => String(it.point_code),
    "Global title": (it) => it.global_title,
    "Links up": (it) => toned(it.links_up < it.links ? "bad" : "", `${it.links_up} of ${it.links}`),
  }, status.networks);
  table("backends", {
    Name: (it) => it.name,
    ...network,
    State: backendState,
    Protocol: (it) => it.protocol ?? "as the switch",
    "Weight in pool": (it) => weights(it).join(", ") || (it.removed ? "removed" : null),
    "#New/s": rate("backends", (it) => it.dialogues),
    "#Open": (it) => it.open,
    "#Dialogues": (it) => it.dialogues,
    "#Not served": (it) => alarming(it.not_served),
  }, status.backends);
  table("links", {
    Name: (it) => it.name,
    ...network,
    State: linkState,
    "#Peers": (it) => it.associations,
    "#In/s": rate("links", (it) => it.received),
    "#Out/s": rate("links", (it) => it.sent),
    "#Queued bytes": (it) => it.queued_bytes,
  }, status.links);
  table("associations", {
    Link: (it) => it.name,
    Peer: (it) => it.peer,
    "Routing context": routingContext,
    State: linkState,
    Since: (it) => it.since,
    "Last error": lastError,
  }, status.links.flatMap(associationRows));
  table("routes", {
    Name: (it) => it.name,
    Pool: (it) => (it.removed ? "removed" : it.pool),
    "#New/s": rate("routes", (it) => it.dialogues),
    "#Open": (it) => it.open,
    "#Dialogues": (it) => it.dialogues,
    "#Fallbacks": (it) => alarming(it.fallbacks),
  }, status.routes);
  table("mirrors", {
    Name: (it) => it.name,
    Kind: (it) => it.kind,
    "#Dialogues": (it) => it.dialogues,
    "#Messages": (it) => it.messages,
    "#Dropped": (it) => alarming(it.dropped),
    "#Differed": (it) => it.verdicts?.differed,
    "#Unanswered": (it) => it.verdicts?.unanswered,
    "#Shadow agreement": (it) => agreement(it.verdicts),
  }, status.mirrors);
  table("drops", {
    Reason: (it) => it.name,
    "#Per second": rate("drops", (it) => it.count),
    "#Total": (it) => it.count,
  }, status.drops);
  table("losses", { Field: (it) => it.name, "#Dropped": (it) => it.lost, "#Refused": (it) => it.refused }, status.losses);
}

function show(status) {
  const { history } = status;
  const [tone, verdict] = summarise(status);
  const { cluster, number: ownNumber, peers } = status.node;
  const member = cluster && `node ${ownNumber} of ${cluster}, linked to ${peers.length} more`;
  const address = [`point code ${status.point_code}`, status.global_title, member].filter(Boolean);
  byId("node").textContent = [...address, `version ${status.version}`, `up for ${duration(status.uptime_seconds)}`].join(" · ");
  setVerdict(tone, verdict, status.reload_error && `The last reload was refused:\n${status.reload_error}`);

  const latest = history.at(-1) ?? {};
  const totals = [
    [latest.dialogues, "new dialogues/s"],
    [latest.messages, "messages/s"],
    [status.open_dialogues, `open, of ${number(status.max_open_dialogues)}`],
    [latest.answer_p99_ms, "ms to answer, p99"],
    [latest.fallbacks, "fallbacks/s"],
    [latest.drops, "drops/s"],
  ];
  byId("totals").replaceChildren(...totals.map(([value, name]) => element("div", "", element("b", "", number(value ?? null)), name)));
  graph("rate", history, [
    ["messages", "first", (it) => it.messages],
    ["new dialogues", "second", (it) => it.dialogues],
    ["drops", "bad", (it) => it.drops],
  ]);
  graph("answers", history, [
    ["median", "first", (it) => it.answer_p50_ms],
    ["p99", "second", (it) => it.answer_p99_ms],
  ]);
  showTables(status);
  previous = status;
}

function setVerdict(tone, verdict, problem) {
  byId("verdict").className = `badge ${tone}`;
  byId("verdict").textContent = verdict;
  byId("problem").hidden = !problem;
  byId("problem").textContent = problem ?? "";
}

async function poll() {
  const main = document.querySelector("main");
  try {
    const token = sessionStorage.getItem("token");
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch("api/status", { headers, signal: AbortSignal.timeout(5 * POLL_MS) });
    byId("login").hidden = response.status !== 401;
    if (response.status === 401) {
      main.hidden = true;
      return setVerdict("warn", token ? "wrong token" : "token needed");
    }
    if (!response.ok) throw new Error(await response.text());
    show(await response.json());
    [main.hidden, main.className] = [false, ""];
  } catch (error) {
    main.className = "stale";
    setVerdict("bad", "no answer", `The gateway does not answer: ${error.message}`);
  }
  setTimeout(poll, POLL_MS);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header can hold only ASCII, as can a token.
  sessionStorage.setItem("token", byId("token").value.replace(/[^!-~]/g, ""));
  byId("login").hidden = true;
  poll();
});
poll();
