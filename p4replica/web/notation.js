// How numbers, times and states are written, alike on the map and in the tables.

import { svg } from "./elements.js";

const UNKNOWN = "–";

// Four shapes and five colours give twenty states a mark each, and the first four need no colour.
const SHAPES = ["M-5 -5H5V5H-5Z", "M0 -7L7 0L0 7L-7 0Z", "M0 -7L7 5H-7Z", "M0 7L7 -5H-7Z"];
const COLOURS = 5;

const formats = [0, 1, 2].map((digits) => new Intl.NumberFormat("en", { maximumFractionDigits: digits }));
const small = new Intl.NumberFormat("en", { maximumSignificantDigits: 1 });
const clock = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });

// A load too small for the digits is still not shown as 0.
export function amount(value, digits = 2) {
  if (value === null || value === undefined) return UNKNOWN;
  return (value < 10 ** -digits ? small : formats[digits]).format(value);
}

export const timeOfDay = (seconds) => clock.format(1000 * seconds);

export const stateClass = (index) => `colour${index % COLOURS}`;

export function stateMark(index, x, y, scale = 1) {
  const transform = `translate(${x} ${y}) scale(${scale})`;
  return svg("path", { class: `mark ${stateClass(index)}`, d: SHAPES[index % SHAPES.length], transform });
}

export function icon(width, ...shapes) {
  return svg("svg", { class: "icon", width, height: 16, "aria-hidden": true }, shapes);
}

export const stateIcon = (index) => icon(16, stateMark(index, 8, 8));
