// The figures beside the map. Each function turns the view into the children of one element.

import { html } from "./elements.js";
import { amount, stateIcon, timeOfDay } from "./notation.js";

const LOAD_ROWS = { data: "Data", sync: "Sync", total: "Total", max_link: "Busiest link" };

const aside = (text) => html("p", { class: "aside" }, text);

function table(headings, rows) {
  const head = html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

function row(heading, cells, attributes = {}) {
  return html("tr", attributes, html("th", { scope: "row" }, heading), cells.map((text) => html("td", {}, text)));
}

export function summary({ role, version, plan, switches, links }) {
  const share = (things, name, each = 1) => {
    const up = things.filter((thing) => thing.up).length;
    const text = `${up / each} of ${things.length / each} ${name} up`;
    return html("span", up < things.length ? { class: "down" } : {}, text);
  };
  return [
    html("span", {}, role),
    plan && html("span", {}, `plan ${version} (${plan.solver}, ${plan.status})`),
    share(switches, "switches"),
    role === "primary" && share(links, "links", 2),
  ];
}

export function load({ plan, measured, unit_rate, links }) {
  const cells = (key) => [amount(plan?.load[key]), amount(measured?.[key])];
  const rows = Object.entries(LOAD_ROWS).map(([key, name]) => row(name, cells(key)));
  const unmeasured = links.filter((link) => link.up && !link.load).length;
  return [
    table(["", "Planned", "Measured"], rows),
    aside(`A load of 1 is ${amount(unit_rate)} frames a second.`),
    measured && unmeasured && aside(`Directed links that work but are not yet measured: ${unmeasured}.`),
  ];
}

function fillNote(fill) {
  const share = `${amount(Math.round(100 * fill))}% of its size`;
  return fill > 1 ? html("p", { class: "aside warning" }, `Over-full, at ${share}.`) : aside(`Filled to ${share}.`);
}

export function replicas({ plan, states }) {
  if (!states.length) return [aside(plan ? "The scenario has no states." : "No plan is running here.")];
  return states.flatMap(({ name, replicas, fill, tied }, index) => [
    table(
      [[stateIcon(index), name], "Reading"],
      replicas.map(({ switch: at, reading }) => row(at, [reading === null ? "no answer" : amount(reading)])),
    ),
    fill !== null && fillNote(fill),
    tied.length > 0 && aside(`Tied to ${tied.join(", ")}.`),
  ]);
}

export function policy(view) {
  if (!view.policy) return [];
  const { text, taken, judged, dropped, alarmed, unjudged } = view.policy;
  const packets = (number) => taken.filter(({ line }) => line === number).map((spot) => amount(spot.packets));
  const rows = text.map((line, index) => row(`${index + 1}`.padStart(3) + `  ${line}`, [packets(index + 1).join(" / ")]));
  const others = unjudged ? ` ${amount(unjudged)} more were forged, fragmented or off their chain.` : "";
  return [
    table(["Line", "Packets"], rows),
    aside(`${amount(judged)} packets judged: ${amount(dropped)} came to drop(), ${amount(alarmed)} to alarm().${others}`),
  ];
}

export function links(view) {
  // Rounded, so that links of one load do not change places with every frame more or less.
  const rank = ({ load }) => (load ? Math.round(4 * (load.data + load.sync)) : 0);
  const down = view.links.filter(({ src, dst, up }) => up === false && src < dst);
  const others = view.links.filter(({ up }) => up !== false).sort((a, b) => rank(b) - rank(a));
  const rows = [
    ...down.map(({ src, dst }) => row(`${src} – ${dst}`, ["down", "down"], { class: "down" })),
    ...others.map(({ src, dst, load }) => row(`${src} → ${dst}`, [amount(load?.data), amount(load?.sync)])),
  ];
  return [table(["Link", "Data", "Sync"], rows)];
}

export function hosts(view) {
  const rows = view.hosts.map(({ name, switch: at, ip, behind, further }) => {
    const prefixes = further ? [...behind, `and ${amount(further)} more`] : behind;
    return row(`${name} at ${at}`, [ip, prefixes.map((text) => html("div", {}, text))]);
  });
  return [table(["Host", "Address", "Behind it"], rows)];
}

function newestFirst(entries, describe) {
  const line = (entry) => html("li", {}, html("time", {}, timeOfDay(entry.time)), describe(entry));
  return entries.map(line).reverse();
}

export function events(view) {
  return newestFirst(view.events, ({ level, text }) =>
    level === "info" ? html("span", {}, text) : html("span", { class: "warning" }, `${level}: ${text}`),
  );
}

export function alarms(view) {
  return newestFirst(view.alarms, ({ state, switch: at, source, destination, line }) => {
    const text = line ? `line ${line} at ${at}: ${source} → ${destination}` : `${state} at ${at}: destination ${destination}`;
    return html("span", {}, text);
  });
}
