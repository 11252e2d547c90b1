// Keep switches and labels from covering one another. Everything is in pixels.

const MARGIN = { x: 44, y: 40 };
const LONGEST_STEP = 190;
const ROUNDS = 60;

// The size of the map, a point for each switch by name, and the room that a switch has to itself.
export function spread(switches, frame, zoom) {
  const span = { x: Math.max(...switches.map(({ x }) => x)), y: Math.max(...switches.map(({ y }) => y)) };
  const fitting = (axis, pixels) => (pixels - 2 * MARGIN[axis]) / span[axis];
  const side = Math.sqrt(switches.length);
  const scale = zoom * Math.min(fitting("x", frame.width), fitting("y", frame.height), LONGEST_STEP * side);
  const width = Math.max(frame.width, Math.floor(scale * span.x + 2 * MARGIN.x));
  const height = Math.floor(scale * span.y + 2 * MARGIN.y);
  const left = (width - scale * span.x) / 2;
  const points = switches.map(({ x, y }) => ({ x: left + scale * x, y: height - MARGIN.y - scale * y }));
  const room = Math.min(75, (0.6 * scale * Math.sqrt(Math.max(0.1, span.x * span.y))) / side);
  for (let round = 0; round < ROUNDS && pushApart(points, room); round++) {
    for (const point of points) {
      point.x = Math.min(Math.max(point.x, MARGIN.x), width - MARGIN.x);
      point.y = Math.min(Math.max(point.y, MARGIN.y), height - MARGIN.y);
    }
  }
  return { width, height, room, points: new Map(switches.map(({ name }, index) => [name, points[index]])) };
}

// Real networks crowd into a few regions, where a true map would leave no length of link to draw a load on.
function pushApart(points, room) {
  let moved = false;
  points.forEach((a, index) => {
    for (let other = 0; other < index; other++) {
      const b = points[other];
      const [dx, dy] = [b.x - a.x, b.y - a.y];
      if (dx * dx + dy * dy >= (room - 1) ** 2) continue;
      const [angle, push] = [Math.atan2(dy, dx), (room - Math.hypot(dx, dy)) / 2];
      const [x, y] = [push * Math.cos(angle), push * Math.sin(angle)];
      [a.x, a.y, b.x, b.y, moved] = [a.x - x, a.y - y, b.x + x, b.y + y, true];
    }
  });
  return moved;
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
