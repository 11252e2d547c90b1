// Ask the controller for its view, over and over, and show it.

import { show } from "./elements.js";
import { drawLegend, drawMap } from "./map.js";
import { amount, timeOfDay } from "./notation.js";
import * as panels from "./panels.js";

const PAUSE_MS = 1000;
const PATIENCE_MS = 8000;
// What the header, the heading and the legend take of the window's height.
const AROUND_MAP = 140;
const LOWEST_MAP = 420;

const ROLES = {
  standby: "This controller is standing by. Another is primary, and this one takes over when that one goes.",
  connecting: "This controller is connecting. No switch answers yet.",
};

const part = (id) => document.getElementById(id);

let latest = null;

function announce(text) {
  part("notice").hidden = !text;
  show(part("notice"), [text]);
}

function redrawMap() {
  if (!latest) return;
  const frame = part("frame");
  const size = { width: frame.offsetWidth - 1, height: Math.max(LOWEST_MAP, window.innerHeight - AROUND_MAP) };
  frame.style.maxHeight = `${size.height}px`;
  drawMap(part("map"), latest.view, size, part("zoom").valueAsNumber);
}

// Zoom about the middle of what is in sight.
function zoom() {
  const frame = part("frame");
  const x = (frame.scrollLeft + frame.clientWidth / 2) / frame.scrollWidth;
  const y = (frame.scrollTop + frame.clientHeight / 2) / frame.scrollHeight;
  redrawMap();
  frame.scrollTo(x * frame.scrollWidth - frame.clientWidth / 2, y * frame.scrollHeight - frame.clientHeight / 2);
}

function render(view) {
  latest = { view, time: Date.now() / 1000 };
  document.title = `${view.name} – p4replica`;
  announce(ROLES[view.role] ?? (view.pending && `The switches do not yet run what they should: ${view.pending}.`));
  show(part("name"), [view.name]);
  for (const [id, panel] of Object.entries(panels)) show(part(id), panel(view));
  part("policy-panel").hidden = !view.policy;
  part("alarm-panel").hidden = !view.alarms.length;
  show(part("alarm-count"), [`(${amount(view.totals.alarms)} in all)`]);
  drawLegend(part("legend"), view);
  redrawMap();
}

async function ask() {
  try {
    const response = await fetch("view", { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return { view: await response.json() };
    return { failure: `The controller cannot report (${(await response.text()).trim()}).` };
  } catch {
    return { failure: "The controller has gone, or does not answer." };
  }
}

async function refresh() {
  const { view, failure } = await ask();
  setTimeout(refresh, PAUSE_MS);
  document.body.classList.toggle("stale", !view);
  if (view) return render(view);
  const age = latest ? ` This is the network as it was at ${timeOfDay(latest.time)}.` : "";
  announce(`${failure} Trying again.${age}`);
}

window.addEventListener("resize", redrawMap);
part("zoom").addEventListener("input", zoom);
refresh();
