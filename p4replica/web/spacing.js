// Keep switches and labels from covering one another. Places run from 0 to 1, and points are in pixels.

const MARGIN = 36;
const LONGEST_STEP = 190;
const ROUNDS = 60;
// How far a crowded map is drawn from true, towards switches that are evenly spaced along each axis.
const EVENNESS = 0.7;

// The size of the map, a point for each switch by name, and the room that a switch has to itself.
export function spread({ switches, links }, frame, zoom) {
  const crowded = isCrowded(switches);
  const places = crowded ? evened(switches, frame) : switches;
  const span = spanOf(places);
  const fitting = (axis, pixels) => (pixels - 2 * MARGIN) / span[axis];
  const longest = LONGEST_STEP * Math.sqrt(places.length);
  const scale = zoom * Math.min(fitting("x", frame.width), fitting("y", frame.height), longest);
  const width = Math.max(frame.width, Math.floor(scale * span.x + 2 * MARGIN));
  const height = Math.max(4 * MARGIN, Math.floor(scale * span.y + 2 * MARGIN));
  const [left, bottom] = [(width - scale * span.x) / 2, (height + scale * span.y) / 2];
  const points = places.map(({ x, y }) => ({ x: left + scale * x, y: bottom - scale * y }));
  const byName = new Map(switches.map(({ name }, index) => [name, points[index]]));
  const lines = links.filter(({ src, dst }) => src < dst).map(({ src, dst }) => [byName.get(src), byName.get(dst)]);
  const room = Math.min(75, scale * fairDistance(places));
  for (let round = 0; crowded && round < ROUNDS; round++) {
    pushOffLinks(points, lines, room / 3);
    pushApart(points, room);
    for (const point of points) {
      point.x = Math.min(Math.max(point.x, MARGIN), width - MARGIN);
      point.y = Math.min(Math.max(point.y, MARGIN), height - MARGIN);
    }
  }
  return { width, height, room, points: byName };
}

function spanOf(places) {
  return { x: Math.max(...places.map(({ x }) => x)), y: Math.max(...places.map(({ y }) => y)) };
}

function fairDistance(places) {
  const span = spanOf(places);
  return 0.65 * Math.max(Math.sqrt((span.x * span.y) / places.length), 1 / places.length);
}

// Real networks crowd into a few regions, where a true map would leave no length of link to draw a load on.
function isCrowded(places) {
  const near = fairDistance(places);
  const nearest = places.map((a) => Math.min(...places.map((b) => (a === b ? 1 : Math.hypot(a.x - b.x, a.y - b.y)))));
  // Rings, grids and trees may be tight too, but then equally so everywhere.
  return Math.min(...nearest) < Math.min(near, Math.max(...nearest) / 3);
}

// Keeps the order of the switches from west to east, and from south to north.
function evened(places, frame) {
  const span = spanOf(places);
  const along = (axis, place) => {
    const rank = places.filter((other) => other[axis] < place[axis]).length / (places.length - 1);
    return EVENNESS * rank + ((1 - EVENNESS) * place[axis]) / (span[axis] || 1);
  };
  const shape = Math.min(1.25, (frame.height - 2 * MARGIN) / (frame.width - 2 * MARGIN));
  return places.map((place) => ({ x: along("x", place), y: shape * along("y", place) }));
}

function pushApart(points, room) {
  points.forEach((a, index) => {
    for (let other = 0; other < index; other++) {
      const b = points[other];
      const [dx, dy] = [b.x - a.x, b.y - a.y];
      if (dx * dx + dy * dy >= room * room) continue;
      const [angle, push] = [Math.atan2(dy, dx), (room - Math.hypot(dx, dy)) / 2];
      const [x, y] = [push * Math.cos(angle), push * Math.sin(angle)];
      [a.x, a.y, b.x, b.y] = [a.x - x, a.y - y, b.x + x, b.y + y];
    }
  });
}

// A switch that lay on another's link would seem to be part of it.
function pushOffLinks(points, lines, clearance) {
  for (const [a, b] of lines) {
    const length = Math.hypot(b.x - a.x, b.y - a.y);
    const [cos, sin] = [(b.x - a.x) / length, (b.y - a.y) / length];
    for (const point of points) {
      const [x, y] = [point.x - a.x, point.y - a.y];
      const [along, across] = [x * cos + y * sin, y * cos - x * sin];
      if (!(along > clearance && along < length - clearance && Math.abs(across) < clearance)) continue;
      const push = ((across < 0 ? -clearance : clearance) - across) / 3;
      [point.x, point.y] = [point.x - push * sin, point.y + push * cos];
    }
  }
}

// The boxes that are taken on a map. A box is given by its centre, width and height.
export class Space {
  #taken = [];

  constructor(width, height) {
    this.whole = { x: width / 2, y: height / 2, width, height };
  }

  take(box) {
    this.#taken.push(box);
    return box;
  }

  // Take the first box that is free. Where none is, a label that must be shown takes the least covered.
  takeOneOf(boxes, must = false) {
    const outside = (box) => 4 * (box.width * box.height - overlap(box, this.whole));
    const covered = boxes.map((box) => Math.round(this.#taken.reduce((sum, b) => sum + overlap(box, b), outside(box))));
    const least = Math.min(...covered);
    return least === 0 || must ? this.take(boxes[covered.indexOf(least)]) : null;
  }
}

function overlap(a, b) {
  const along = (axis, size) => {
    const end = Math.min(a[axis] + a[size] / 2, b[axis] + b[size] / 2);
    return Math.max(0, end - Math.max(a[axis] - a[size] / 2, b[axis] - b[size] / 2));
  };
  return along("x", "width") * along("y", "height");
}

// Boxes around a point, those first that keep clear of the links that leave it at `angles`.
export function boxesAround(point, distance, width, height, angles) {
  const clearance = (angle) => Math.min(...angles.map((link) => Math.acos(Math.cos(angle - link)))).toFixed(2);
  return [-1, -3, 1, 3, -2, 2, 0, 4]
    .map((eighths) => (eighths * Math.PI) / 4)
    .sort((a, b) => clearance(b) - clearance(a))
    .map((angle) => {
      const [x, y] = [Math.cos(angle), Math.sin(angle)];
      return {
        x: point.x + distance * x + (Math.round(x) * width) / 2,
        y: point.y + distance * y + (Math.round(y) * height) / 2,
        width,
        height,
      };
    });
}

const ruler = document.createElement("canvas").getContext("2d");

export function textWidth(text, font) {
  ruler.font = font;
  return ruler.measureText(text).width;
}
