// All the directions that a search has looked at, with the gantry across and the couch upward.

import { shape } from "../dial.js";
import { element } from "../element.js";
import { formatDirection, formatDirections } from "../format.js";
import { palette } from "../viewer/layers.js";

const PROMISE_COLOURS = ["#eef6f4", "#8fcfc4", "#1f9587", "#064e49"];
const PROMISE = palette(PROMISE_COLOURS);
const MARGIN_PX = { left: 52, right: 18, top: 12, bottom: 40 };
/** Each reason has a sign of its own, so that none rests on colour. */
const SIGNS = {
  couch: "M-3,-3L3,3M3,-3L-3,3",
  patient: "M-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0",
  cut: "M-3.3,2.6H3.3L0,-3.2Z",
  metal: "M-2.6,-2.6H2.6V2.6H-2.6Z",
  sector: "M-3.3,0H3.3",
  unpriced: "M0,0h0.1",
};
const CHOSEN = "M0,-8L2.4,-3.2L7.6,-2.5L3.8,1.2L4.7,6.5L0,4L-4.7,6.5L-3.8,1.2L-7.6,-2.5L-2.4,-3.2Z";

const kindOf = ({ reason, is_forbidden, promise }) => reason ?? (is_forbidden ? "sector" : promise === null ? "unpriced" : "open");

/** Degrees across and up. A couch past ±90° gives the direction of one within, from the other side. */
function placeOf({ gantry_deg, couch_deg }) {
  if (couch_deg <= 90) return [gantry_deg, couch_deg];
  return couch_deg >= 270 ? [gantry_deg, couch_deg - 360] : [(360 - gantry_deg) % 360, couch_deg - 180];
}

/** The median gap between neighbouring angles. */
function stepDeg(angles) {
  const sorted = [...new Set(angles)].sort((a, b) => a - b);
  const gaps = sorted.slice(1).map((deg, place) => deg - sorted[place]);
  return gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 10;
}

const key = (attributes, words) =>
  element("li", {}, element("svg", { viewBox: "-8 -8 16 16", "aria-hidden": true }, shape("path", attributes)), words);

/** `root` is parts/direction_map.html. */
export class DirectionMap {
  #map = null;
  #drawnWidth = 0;

  constructor(root) {
    [this.frame, this.legend, this.reading] = [".map", ".map-legend", ".map-reading"].map((part) => root.querySelector(part));
    this.words = { ...JSON.parse(this.legend.dataset.reasons), sector: "In a forbidden sector", unpriced: "Free, not rated" };
    new ResizeObserver(() => this.frame.clientWidth !== this.#drawnWidth && requestAnimationFrame(() => this.#draw())).observe(this.frame);
  }

  /** `map` has `directions` and `chosen`, as the API writes it. */
  show(map) {
    if (map === this.#map) return;
    this.#map = map;
    const count = (kind) => map.directions.filter((each) => kindOf(each) === kind).length;
    const ramp = element("span", { class: "promise" });
    ramp.style.background = `linear-gradient(to right, ${PROMISE_COLOURS})`;
    this.legend.replaceChildren(
      key({ class: "chosen", d: CHOSEN }, `Chosen: ${formatDirections(map.chosen)}`),
      ...(count("open") ? [element("li", {}, `Free (${count("open")}): less`, ramp, "more promise")] : []),
      ...Object.keys(SIGNS)
        .filter(count)
        .map((kind) => key({ class: `sign ${kind}`, d: SIGNS[kind] }, `${this.words[kind]} (${count(kind)})`)),
    );
    this.#draw();
  }

  #draw() {
    const width = (this.#drawnWidth = this.frame.clientWidth);
    if (!this.#map || !width) return;
    const { directions, chosen } = this.#map;
    const height = Math.min(Math.max(0.62 * width, 280), 400);
    const places = directions.map(placeOf);
    const [gantryStep, couchStep] = [0, 1].map((axis) => stepDeg(places.map((place) => place[axis])));
    const across = (width - MARGIN_PX.left - MARGIN_PX.right) / (360 + gantryStep / 2);
    const up = (height - MARGIN_PX.top - MARGIN_PX.bottom) / (180 + couchStep);
    const x = (deg) => MARGIN_PX.left + (deg + gantryStep / 2) * across;
    const y = (deg) => MARGIN_PX.top + (90 + couchStep / 2 - deg) * up;
    const at = (direction) => [x, y].map((scale, axis) => scale(placeOf(direction)[axis]));
    const [cellWidth, cellHeight] = [gantryStep * across, couchStep * up];
    const signScale = Math.min(cellWidth / 9, cellHeight / 9, 1.3);

    // Near the vertical fewer couch angles are tried, and each stands for more of its column.
    const columns = new Map();
    for (const [gantry, couch] of places) columns.set(gantry, [...(columns.get(gantry) ?? []), couch]);
    const [top, bottom] = [MARGIN_PX.top, height - MARGIN_PX.bottom];

    const mark = (direction) => {
      const [kind, [cx, cy]] = [kindOf(direction), at(direction)];
      if (kind !== "open") return shape("path", { class: `sign ${kind}`, d: SIGNS[kind], transform: `translate(${cx} ${cy}) scale(${signScale})` });
      const fill = `rgb(${PROMISE[Math.round(255 * direction.promise)]})`;
      const half = (up * stepDeg(columns.get(placeOf(direction)[0]))) / 2;
      const [upper, lower] = [Math.max(cy - half, top), Math.min(cy + half, bottom)];
      return shape("rect", { x: cx - cellWidth / 2, y: upper, width: cellWidth, height: lower - upper, fill });
    };
    const label = `A map of ${directions.length} directions by gantry and couch angle. Its legend follows.`;
    const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
    svg.append(
      ...directions.map(mark),
      shape("rect", { class: "plane", x: MARGIN_PX.left, y: y(0) - cellHeight / 2, width: x(360) - MARGIN_PX.left, height: cellHeight }),
      ...chosen.map((beam) => shape("path", { class: "chosen", d: CHOSEN, transform: `translate(${at(beam)})` })),
      ...[0, 90, 180, 270, 360].map((deg) => shape("text", { x: x(deg), y: bottom + 11 }, `${deg}°`)),
      ...[90, 45, 0, -45, -90].map((deg) => shape("text", { x: MARGIN_PX.left - 19, y: y(deg) }, `${(deg + 360) % 360}°`)),
      shape("text", { x: x(180), y: bottom + 30 }, "Gantry"),
      shape("text", { transform: `translate(7 ${y(0)}) rotate(-90)` }, "Couch"),
    );
    const read = ({ clientX, clientY }) => {
      const box = svg.getBoundingClientRect();
      const far = (direction) => Math.hypot(...at(direction).map((px, axis) => px - [clientX - box.left, clientY - box.top][axis]));
      const nearest = directions.reduce((best, each) => (far(each) < far(best) ? each : best));
      const words = this.words[kindOf(nearest)] ?? `${Math.round(100 * nearest.promise)} % of the best promise`;
      this.reading.textContent = `${formatDirection(nearest)}: ${words}`;
    };
    for (const type of ["pointermove", "pointerdown"]) svg.addEventListener(type, read);
    this.frame.replaceChildren(svg);
  }
}
