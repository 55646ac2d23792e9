"use strict";
// Text from records reaches the page only as text nodes and attribute values, through `element`.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SVG_TAGS = new Set(["svg", "g", "path", "polygon", "circle", "rect", "text", "title"]);
const CASES_AT_ONCE = 100;
const ALERTS_AT_ONCE = 20;

function element(tag, attributes, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) {
    if (child || child === 0) node.append(child instanceof Node ? child : visible(String(child)));
  }
  return node;
}

// Control characters and direction marks are spelled out, so that no id can pass for another.
const visible = (text) => text.replace(/[\p{Cc}\p{Cf}]/gu, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);
const brief = (id) => (id.length > 16 ? `${id.slice(0, 8)}\u2026${id.slice(-5)}` : id);
const whole = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const time = (iso) => (iso ?? "").slice(0, 19).replace("T", " ");
const quiet = (...text) => element("p", { class: "quiet" }, text);

function amount(value, compact = false) {
  if (value === null) return "";
  const size = Math.abs(value);
  if (size >= 1e15) return value.toExponential(compact ? 2 : 6);
  if (compact && size >= 1e6) return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 });
  const digits = size < 1 ? { maximumSignificantDigits: 4 } : { minimumFractionDigits: value % 1 ? 2 : 0, maximumFractionDigits: 2 };
  return value.toLocaleString("en", digits);
}

function duration(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return counted(Math.round(seconds / size), unit);
}

// Appends `items` to `parent` a page at a time.
function paged(parent, items, size, render, from = 0) {
  parent.append(...items.slice(from, from + size).map(render));
  if (from + size >= items.length) return;
  const more = element("button", { class: "more" }, `Show more (${whole(items.length - from - size)} left)`);
  more.onclick = () => { more.remove(); paged(parent, items, size, render, from + size); };
  parent.append(more);
}

function showOverview() {
  byId("title").append(visible(data.title));
  const cells = (tag, first, ...numbers) =>
    element("tr", {}, element(tag, {}, first), numbers.map((text) => element(tag, { class: "number" }, text)));
  byId("rules").append(cells("th", "rule", "alerts", "cycles", "incomplete"));
  for (const rule of data.rules) {
    byId("rules").append(cells("td", rule.name, ...[rule.alerts, rule.cycles, rule.incomplete].map(whole)));
    byId("rule").append(element("option", { value: rule.name }, rule.name));
  }
  for (const [label, text] of data.facts) byId("facts").append(element("dt", {}, label), element("dd", {}, text));
  if (data.rejected.length) {
    const summary = element("summary", {}, `The first ${counted(data.rejected.length, "rejected row")}`);
    byId("rejected").append(element("details", {}, summary, data.rejected.map((row) => quiet(row))));
  }
  byId("left-out").append(...data.leftOut.map((text) => element("li", {}, text)));
  byId("timeline").append(...(data.timeline ? timeline(data.timeline) : [quiet("There are no alerts.")]));
}

function timeline({ start, step, counts }) {
  const most = Math.max(...counts);
  const at = (bar) => time(new Date(1000 * (start + bar * step)).toISOString());
  const bars = counts.map((count, bar) => {
    const height = count && Math.max(2, (100 * count) / most);
    return element("rect", { x: bar + 0.1, y: 100 - height, width: 0.8, height }, element("title", {}, `${counted(count, "alert")} from ${at(bar)}`));
  });
  return [
    quiet(`A bar is ${duration(step)}. The tallest has ${counted(most, "alert")}.`),
    element("svg", { class: "bars", viewBox: `0 0 ${counts.length} 100`, preserveAspectRatio: "none", role: "img", "aria-label": "Alerts over time" }, bars),
    element("div", { class: "axis quiet" }, element("span", {}, at(0)), element("span", {}, `${at(counts.length)} UTC`)),
  ];
}

// The accounts on a circle, clockwise from the top, with an arrow for each transaction.
function drawRing(hops, closing) {
  const radius = hops.length > 8 ? 112 : 84;
  const closer = hops.findLastIndex((hop) => hop.id === closing); // One hash can cover several transfers.
  const turn = (2 * Math.PI) / hops.length;
  const point = (angle, distance) => [distance * Math.sin(angle), -distance * Math.cos(angle)];
  const parts = hops.map((hop, i) => {
    const [from, to] = [i * turn + 0.11, (i + 1) * turn - 0.13];
    const [x, y] = point(i * turn, radius);
    const [nameX, nameY] = point(i * turn, radius + 17);
    const [amountX, amountY] = point((i + 0.5) * turn, radius - (hops.length > 4 ? 22 : 4));
    const side = Math.abs(x) > 20 ? Math.sign(x) : 0;
    return element("g", { class: i === closer ? "closing" : "hop" },
      element("title", {}, `${hop.source} to ${hop.target}, ${time(hop.time)}`),
      element("path", { d: `M${point(from, radius)}A${radius},${radius} 0 0 1 ${point(to, radius)}` }),
      element("polygon", { points: "4,0 -6,-5 -6,5", transform: `translate(${point(to, radius)}) rotate(${(to * 180) / Math.PI})` }),
      element("circle", { cx: x, cy: y, r: 6 }),
      element("text", { class: "account", x: nameX + side * 3.7 * brief(hop.source).length, y: nameY }, brief(hop.source)),
      element("text", { x: amountX, y: amountY }, amount(hop.amount, true) || `${i + 1}`));
  });
  const [width, height] = [radius + 134, radius + 30];
  const label = `A ring of ${counted(hops.length, "account")}`;
  return element("svg", { class: "ring", viewBox: `${-width} ${-height} ${2 * width} ${2 * height}`, role: "img", "aria-label": label }, parts);
}

function hopTable(hops) {
  const fields = Object.keys(hops[0].fields ?? {});
  const id = (text) => element("td", { title: text }, brief(text));
  const head = ["time (UTC)", "from", "to", "amount", ...fields, "transaction"];
  const rows = hops.map((hop) => element("tr", {},
    element("td", { class: "time" }, time(hop.time)), id(hop.source), id(hop.target),
    element("td", { class: "number" }, amount(hop.amount)),
    fields.map((name) => id(hop.fields[name] ?? "")), id(hop.id)));
  const titles = head.map((name) => element("th", name === "amount" ? { class: "number" } : {}, name));
  return element("div", { class: "scroll" }, element("table", { class: "hops" }, element("tr", {}, titles), rows));
}

function whyItMatched(cycle) {
  const hops = cycle.transactions;
  const times = hops.map((hop) => Date.parse(hop.time));
  const reasons = [`${hops.length} hops within ${duration((Math.max(...times) - Math.min(...times)) / 1000)}`];
  if (times.every((each, i) => !i || each >= times[i - 1])) reasons.push("in time order");
  if (hops.every((hop) => hop.amount > 0)) reasons.push(`the last amount is ${whole(Math.round((100 * hops.at(-1).amount) / hops[0].amount))}% of the first`);
  for (const [name, value] of Object.entries(cycle.values)) reasons.push(`${name} ${amount(value)}`);
  return element("p", { class: "why" }, element("b", {}, "Why it matched: "), `${reasons.join(", ")}.`);
}

function alertView(alert) {
  const rule = data.rules.find((each) => each.name === alert.rule && each.hash === alert.rule_hash);
  const more = alert.complete ? "" : " or more: the search ran out of budget";
  return element("article", { class: "alert" },
    element("h3", {}, `${alert.rule}, ${time(alert.time)}`, alert.severity && element("span", { class: "badge" }, alert.severity)),
    alert.description && element("p", {}, alert.description),
    quiet(`Transaction ${alert.transaction}, in red, closed ${counted(alert.cycle_count, "cycle")}${more}.`),
    rule && quiet(`The rule asks for ${rule.conditions.join(" \u00b7 ")}`),
    alert.cycles.map((cycle) => element("div", { class: "cycle" },
      drawRing(cycle.transactions, alert.transaction),
      element("div", {}, hopTable(cycle.transactions), whyItMatched(cycle)))));
}

const alertsIn = (found) => found.rules.reduce((total, [, count]) => total + count, 0);
const sizeOf = (found) => [counted(found.accounts.length, "account"), counted(found.rings, "ring"), counted(alertsIn(found), "alert")].join(", ");

function showCase(found, filter) {
  const alerts = found.alerts.filter((alert) =>
    (!filter.rule || alert.rule === filter.rule) && alert.cycles.some((cycle) => cycle.accounts.some(filter.account)));
  const accounts = element("details", {}, element("summary", {}, "Its accounts in full"));
  paged(accounts, found.accounts.filter(filter.account), CASES_AT_ONCE, (account) => quiet(account));
  const view = element("div", {},
    element("h2", {}, `Case ${found.rank}`),
    quiet(`${sizeOf(found)}, from ${time(found.first)} to ${time(found.last)} UTC.`),
    alerts.length < alertsIn(found) && quiet(`${counted(alerts.length, "alert")} here; the page leaves the others out${filter.narrows ? ", or they do not fit the search" : ""}.`),
    accounts);
  paged(view, alerts, ALERTS_AT_ONCE, alertView);
  byId("case").replaceChildren(view);
  for (const button of byId("cases").children) button.setAttribute("aria-current", button.value === `${found.rank}`);
}

function showCases() {
  const text = byId("search").value.trim().toLowerCase();
  const filter = { rule: byId("rule").value, account: (id) => id.toLowerCase().includes(text) };
  filter.narrows = Boolean(text || filter.rule);
  const cases = data.cases.filter((found) =>
    (!filter.rule || found.rules.some(([name]) => name === filter.rule)) && found.accounts.some(filter.account));
  byId("count").textContent = `${whole(cases.length)} of ${counted(data.caseCount, "case")}`;
  byId("cases").replaceChildren();
  paged(byId("cases"), cases, CASES_AT_ONCE, (found) => {
    const button = element("button", { class: "case", value: found.rank },
      element("span", {}, element("b", {}, `Case ${found.rank}:`), ` ${sizeOf(found)}`, found.severity && element("span", { class: "badge" }, found.severity)),
      element("span", { class: "quiet" }, found.accounts.filter(filter.account).slice(0, 2).map(brief).join(", "), found.largest > 0 && `; up to ${amount(found.largest, true)}`));
    button.onclick = () => { showCase(found, filter); byId("case").querySelector("h2").scrollIntoView({ block: "nearest" }); };
    return button;
  });
  if (cases.length) showCase(cases[0], filter);
  else byId("case").replaceChildren(quiet(data.cases.length ? "No case fits the search." : "There are no cases."));
}

data.cases.forEach((found, i) => { found.rank = i + 1; });
showOverview();
showCases();
byId("search").oninput = byId("rule").onchange = showCases;
