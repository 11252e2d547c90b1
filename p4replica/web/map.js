// Draw the network. It is drawn in pixels rather than scaled, so that text has one size in any window.

import { html, show, svg } from "./elements.js";
import { amount, icon, stateClass, stateIcon, stateMark } from "./notation.js";
import { boxesAround, Space, spread, textWidth } from "./spacing.js";

// As in page.css.
const FONTS = { name: "11px sans-serif", tag: "bold 12px sans-serif", load: "10px sans-serif" };
const LINE = 15;
const LONGEST_NAME = 18;
const SHORTEST_LABELLED_LINK = 64;
// With less room than this for a switch, a replica's tag would hide its neighbours.
const ROOM_FOR_TAGS = 40;
const THINNEST = { data: 1.25, sync: 2.25 };
// Between the middle of a link and each direction's lane.
const VERGE = 1.5;

let spaced = { key: null };

export function drawMap(map, view, frame, zoom) {
  const key = JSON.stringify([view.switches.map(({ name, x, y }) => [name, x, y]), frame, zoom]);
  if (key !== spaced.key) spaced = { key, ...spread(view, frame, zoom) };
  const { width, height, room, points } = spaced;
  const radius = Math.min(10, Math.max(3, room / 5.5));
  // Lanes are thinner where many meet. The plan only steadies the scale, so that sync alone does not fill it.
  const widest = radius * Math.min(1.2, (4.5 * view.switches.length) / view.links.length);
  const heaviest = Math.max(view.measured?.max_link ?? 0, view.plan?.load.max_link ?? 0);
  const thickness = (load, kind) => load[kind] && Math.max(THINNEST[kind], (widest * load[kind]) / heaviest);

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
  const tagged = (node) => node.replicas.length && room >= ROOM_FOR_TAGS;
  const tags = all.filter(tagged).map((node) => tag(node, space, view.states.length > 1));
  const named = all.filter((node) => !tagged(node)).sort((a, b) => isNotable(b) - isNotable(a));
  const names = named.map((node) => nameLabel(node, space));
  const busy = lanes.filter((lane) => lane.data + lane.sync);
  const loads = busy.map((lane) => loadLabel(lane, busy, space));
  const idle = lanes.filter((lane) => !(lane.data + lane.sync));

  map.setAttribute("width", width);
  map.setAttribute("height", height);
  const trees = view.states.flatMap((state, index) => drawTree(state, index, nodes, radius));
  const layers = [trees, idle.map(drawLane), busy.map(drawLane), all.map(drawSwitch), loads, names, tags];
  show(map, layers.map((layer) => svg("g", {}, layer)));
}

export function drawLegend(legend, view) {
  const entry = (picture, text) => html("li", {}, picture, text);
  const sample = (kind) => icon(30, svg("path", { class: kind, d: "M0 8H30", "stroke-width": 6 }));
  show(legend, [
    entry(sample("data"), "data"),
    entry(sample("sync"), "sync"),
    entry(icon(16, cross(8, 8, 5)), "down"),
    ...view.states.map(({ name }, index) => entry(stateIcon(index), `replica of ${name}`)),
    ...view.states.map(
      ({ name, tree }, index) => tree.length > 0 && entry(icon(30, branch(index, "M6 8H24", 12)), `sync tree of ${name}`),
    ),
    html("li", { class: "aside" }, "Traffic keeps to the right. Width is load, and a label reads data + sync."),
  ]);
}

// A tree lies under the lanes as a pale band, along the paths that its sync takes.
function drawTree({ name, tree }, index, nodes, radius) {
  const drawn = tree.filter((path) => path.every((at) => nodes.has(at)));
  const lines = drawn.map((path) => `M${path.map((at) => `${nodes.get(at).x} ${nodes.get(at).y}`).join("L")}`);
  return lines.length ? [branch(index, lines.join(""), 2 * radius + 10, svg("title", {}, `sync tree of ${name}`))] : [];
}

function branch(index, d, width, ...children) {
  return svg("path", { class: `tree ${stateClass(index)}`, d, "stroke-width": width }, children);
}

// One direction of a link, in a frame whose x runs from the sender to the receiver and whose y is to the right of that.
function laneOf(link, from, to, thickness) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const [angle, length] = [Math.atan2(dy, dx), Math.hypot(dx, dy)];
  const [data, sync] = link.load && link.up ? [thickness(link.load, "data"), thickness(link.load, "sync")] : [0, 0];
  const at = (x, y) => ({ x: from.x + (x * dx - y * dy) / length, y: from.y + (x * dy + y * dx) / length });
  const passes = (box) => {
    const [x, y] = [box.x - from.x, box.y - from.y];
    const [along, across] = [(x * dx + y * dy) / length, (y * dx - x * dy) / length];
    const half = (VERGE + data + sync) / 2;
    return along > 0 && along < length && Math.abs(across - half) < half + reach(box, angle);
  };
  return { ...link, angle, length, at, passes, data, sync, start: from.radius + 2, end: length - to.radius - 2 };
}

function drawLane({ src, dst, up, load, angle, length, at, data, sync, start, end }) {
  const edge = VERGE + data + sync;
  const neck = Math.max(start, end - Math.min(6 + edge, (end - start) / 3));
  const head = `M${neck} ${VERGE}H${end}L${neck} ${edge + 3}Z`;
  const band = (kind, inner, width) =>
    width && svg("path", { class: kind, d: `M${start} ${inner + width / 2}H${neck}`, "stroke-width": width });
  const [{ x, y }, degrees] = [at(0, 0), (180 * angle) / Math.PI];
  const words = up === false ? "down" : load ? `data ${amount(load.data)}, sync ${amount(load.sync)}` : "not measured";
  return svg(
    "g",
    { class: classes("link", up === false && "down"), transform: `translate(${x} ${y}) rotate(${degrees})` },
    svg("title", {}, `${src} → ${dst}: ${words}`),
    svg("path", { class: "target", d: `M0 0H${length}v${edge + 4}H0Z` }),
    svg("path", { class: "wire", d: `M0 0H${length / 2}` }),
    band("data", VERGE, data),
    band("sync", VERGE + data, sync),
    data + sync && svg("path", { class: classes("head", !data && "of-sync"), d: head }),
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
    { class: classes("switch", replicas.length && "replica", !up && "down") },
    svg("title", {}, name, !up && ": down", readings),
    svg("circle", { cx: x, cy: y, r: radius }),
    marks,
    !up && cross(x, y, 0.55 * radius),
  );
}

const isNotable = (node) => !node.up || node.replicas.length > 0;

function nameLabel(node, space) {
  const text = shortened(node.name);
  const width = 2 + textWidth(text, node.replicas.length ? FONTS.tag : FONTS.name);
  const box = space.takeOneOf(boxesAround(node, node.radius + 5, width, 12, node.angles), isNotable(node));
  const kind = classes("name", node.replicas.length && "holder", !node.up && "down");
  return box && svg("text", { class: kind, x: box.x, y: box.y }, text);
}

function tag(node, space, namingStates) {
  const name = shortened(node.name);
  const prefix = (state) => (namingStates ? `${shortened(state)} ` : "");
  const lines = node.replicas.map(({ state, reading }) => prefix(state) + amount(reading));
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

// A label that lay on another lane would be read as that lane's, so it is left out.
function loadLabel({ load, angle, length, at, data, sync }, lanes, space) {
  if (length < SHORTEST_LABELLED_LINK) return null;
  const text = amount(load.data, 1) + (load.sync ? ` + ${amount(load.sync, 1)}` : "");
  const size = { width: textWidth(text, FONTS.load), height: 10 };
  const aside = VERGE + data + sync + 2 + reach(size, angle);
  const boxes = [0.5, 0.35, 0.65].map((share) => ({ ...at(share * length, aside), ...size }));
  const box = space.takeOneOf(boxes.filter((box) => !lanes.some((lane) => lane.passes(box))));
  return box && svg("text", { class: "load", x: box.x, y: box.y }, text);
}

// How far a box reaches from its centre towards a line at `angle`.
function reach({ width, height }, angle) {
  return (width * Math.abs(Math.sin(angle)) + height * Math.abs(Math.cos(angle))) / 2;
}

function cross(x, y, arm) {
  const span = 2 * arm;
  return svg("path", { class: "cross", d: `M${x - arm} ${y - arm}l${span} ${span}m0 ${-span}l${-span} ${span}` });
}

function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : name;
}

const classes = (...names) => names.filter(Boolean).join(" ");
