// Draw the network. It is drawn in pixels rather than scaled, so that text has one size in any window.

import { html, show, svg } from "./elements.js";
import { amount, icon, stateIcon, stateMark, total } from "./notation.js";
import { boxesAround, Space, spread, textWidth } from "./spacing.js";

// As in page.css.
const FONTS = { name: "11px sans-serif", tag: "bold 12px sans-serif", load: "10px sans-serif" };
const LINE = 15;
const LONGEST_NAME = 18;
const SHORTEST_LABELLED_LINK = 84;
// Between the middle of a link and each direction's lane.
const VERGE = 1.5;

let spaced = { key: null };

export function drawMap(map, view, frame, zoom) {
  const key = JSON.stringify([view.switches.map(({ name, x, y }) => [name, x, y]), frame, zoom]);
  if (key !== spaced.key) spaced = { key, ...spread(view.switches, frame, zoom) };
  const { width, height, room, points } = spaced;
  const radius = Math.min(10, Math.max(3, room / 5.5));
  const widest = 1.2 * radius;
  const thickness = (load) => load && Math.max(1.25, (widest * load) / view.measured.max_link);

  const nodes = new Map(
    view.switches.map((node) => [node.name, { ...node, ...points.get(node.name), radius, replicas: [], angles: [] }]),
  );
  view.states.forEach(({ name, replicas }, index) => {
    for (const { switch: at, reading } of replicas) nodes.get(at)?.replicas.push({ state: name, index, reading });
  });
  const space = new Space(width, height);
  for (const node of nodes.values()) {
    if (node.replicas.length) node.radius = radius + 4;
    space.take({ x: node.x, y: node.y, width: 1.4 * node.radius, height: 1.4 * node.radius });
  }
  const lanes = view.links.map((link) => laneOf(link, nodes.get(link.src), nodes.get(link.dst), thickness));
  for (const lane of lanes) nodes.get(lane.src).angles.push(lane.angle);

  // Labels get their places in the order of their worth.
  const all = [...nodes.values()];
  const tags = all.filter((node) => node.replicas.length).map((node) => tag(node, space, view.states.length > 1));
  const plain = all.filter((node) => !node.replicas.length).sort((a, b) => a.up - b.up);
  const names = plain.map((node) => nameLabel(node, space));
  const loads = lanes.map((lane) => loadLabel(lane, space));

  map.setAttribute("width", width);
  map.setAttribute("height", height);
  show(map, [lanes.map(drawLane), all.map(drawSwitch), loads, names, tags].map((layer) => svg("g", {}, layer)));
}

export function drawLegend(legend, view) {
  const entry = (picture, text) => html("li", {}, picture, text);
  const sample = (kind) => icon(30, svg("path", { class: kind, d: "M0 8H30", "stroke-width": 6 }));
  show(legend, [
    entry(sample("data"), "data"),
    entry(sample("sync"), "sync"),
    entry(icon(16, cross(8, 8, 5)), "down"),
    ...view.states.map(({ name }, index) => entry(stateIcon(index), `replica of ${name}`)),
    html("li", { class: "aside" }, "Traffic keeps to the right. Width is load, and a label reads data + sync."),
  ]);
}

// One direction of a link, in a frame whose x runs from the sender to the receiver and whose y is to the right of that.
function laneOf(link, from, to, thickness) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const [angle, length] = [Math.atan2(dy, dx), Math.hypot(dx, dy)];
  const [data, sync] = link.load && link.up ? [thickness(link.load.data), thickness(link.load.sync)] : [0, 0];
  const at = (x, y) => ({ x: from.x + (x * dx - y * dy) / length, y: from.y + (x * dy + y * dx) / length });
  return { ...link, angle, length, at, data, sync, start: from.radius + 2, end: length - to.radius - 2 };
}

function drawLane({ src, dst, up, load, angle, length, at, data, sync, start, end }) {
  const edge = VERGE + data + sync;
  const neck = Math.max(start, end - Math.min(6 + edge, (end - start) / 3));
  const band = (kind, inner, width) =>
    width && svg("path", { class: kind, d: `M${start} ${inner + width / 2}H${neck}`, "stroke-width": width });
  const { x, y } = at(0, 0);
  const words = up === false ? "down" : load ? `data ${amount(load.data)}, sync ${amount(load.sync)}` : "not measured";
  return svg(
    "g",
    { class: up === false ? "link down" : "link", transform: `translate(${x} ${y}) rotate(${degrees(angle)})` },
    svg("title", {}, `${src} → ${dst}: ${words}`),
    svg("path", { class: "target", d: `M0 0H${length}v${edge + 4}H0Z` }),
    svg("path", { class: "wire", d: `M0 0H${length / 2}` }),
    band("data", VERGE, data),
    band("sync", VERGE + data, sync),
    data + sync && svg("path", { class: data ? "head" : "head of-sync", d: `M${neck} ${VERGE}H${end}L${neck} ${edge + 3}Z` }),
    up === false && cross(length / 2, 0, Math.min(5, length / 8)),
  );
}

function drawSwitch({ name, up, x, y, radius, replicas }) {
  const readings = replicas.map(({ state, reading }) => `\n${state}: ${amount(reading)}`);
  // Several marks stand in a circle within the switch.
  const [orbit, scale] = replicas.length > 1 ? [radius / 2, radius / 19] : [0, radius / 10];
  const marks = replicas.map(({ index }, place) => {
    const angle = (2 * Math.PI * place) / replicas.length;
    return stateMark(index, x - orbit * Math.cos(angle), y - orbit * Math.sin(angle), scale);
  });
  return svg(
    "g",
    { class: ["switch", replicas.length && "replica", !up && "down"].filter(Boolean).join(" ") },
    svg("title", {}, name, !up && ": down", readings),
    svg("circle", { cx: x, cy: y, r: radius }),
    marks,
    !up && cross(x, y, 0.55 * radius),
  );
}

function nameLabel(node, space) {
  const text = shortened(node.name);
  const boxes = boxesAround(node, node.radius + 4, textWidth(text, FONTS.name) + 2, 12, node.angles);
  const box = space.takeOneOf(boxes, !node.up);
  return box && svg("text", { class: node.up ? "name" : "name down", x: box.x, y: box.y }, text);
}

function tag(node, space, namingStates) {
  const name = shortened(node.name);
  const lines = node.replicas.map(({ state, reading }) => (namingStates ? `${shortened(state)} ` : "") + amount(reading));
  const width = 10 + Math.max(textWidth(name, FONTS.tag), ...lines.map((line) => 14 + textWidth(line, FONTS.name)));
  const height = 4 + LINE * (1 + lines.length);
  const { x, y } = space.takeOneOf(boxesAround(node, node.radius + 5, width, height, node.angles), true);
  const middleOf = (line) => 2 + LINE * (line + 0.5);
  return svg(
    "g",
    { class: "tag", transform: `translate(${x - width / 2} ${y - height / 2})` },
    svg("rect", { width, height, rx: 4 }),
    svg("text", { class: "holder", x: 5, y: middleOf(0) }, name),
    node.replicas.map(({ index }, line) => stateMark(index, 10, middleOf(line + 1), 0.7)),
    lines.map((text, line) => svg("text", { x: 19, y: middleOf(line + 1) }, text)),
  );
}

function loadLabel({ load, up, angle, length, at, data, sync }, space) {
  if (!up || !total(load) || length < SHORTEST_LABELLED_LINK) return null;
  const text = amount(load.data, 1) + (load.sync ? ` + ${amount(load.sync, 1)}` : "");
  const [along, across] = [textWidth(text, FONTS.load), 10];
  const [cos, sin] = [Math.abs(Math.cos(angle)), Math.abs(Math.sin(angle))];
  const size = { width: along * cos + across * sin, height: along * sin + across * cos };
  const boxes = [0.5, 0.35, 0.65].map((share) => ({ ...at(share * length, VERGE + data + sync + 7), ...size }));
  const box = space.takeOneOf(boxes);
  const upright = ((degrees(angle) + 270) % 180) - 90;
  return box && svg("text", { class: "load", transform: `translate(${box.x} ${box.y}) rotate(${upright})` }, text);
}

function cross(x, y, arm) {
  const span = 2 * arm;
  return svg("path", { class: "cross", d: `M${x - arm} ${y - arm}l${span} ${span}m0 ${-span}l${-span} ${span}` });
}

function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : name;
}

const degrees = (angle) => (180 * angle) / Math.PI;
