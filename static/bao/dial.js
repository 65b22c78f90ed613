// <beam-dial angles="10,80/270" colour="#0b6fa4" forbidden="170,190,350,10">: beams as seen from the
// patient's feet, so that 0° enters from anterior at the top, and 90° from the patient's left.
// A beam with the couch turned stands at its gantry angle too, but hollow and off the ring.

import { formatDirections, readDirections } from "./format.js";

export const RING = 44;

function point(gantryDeg, radius) {
  const radians = (gantryDeg * Math.PI) / 180;
  return [radius * Math.sin(radians), -radius * Math.cos(radians)];
}

export function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function face() {
  const ticks = Array.from({ length: 12 }, (_, hour) => hour * 30);
  const labels = [0, 90, 180, 270].map((angle) => {
    const [x, y] = point(angle, RING + (angle % 180 ? 19 : 12));
    return shape("text", { x, y }, `${angle}°`);
  });
  const tickPath = ticks
    .map((angle) => `M${point(angle, RING)}L${point(angle, RING - 3)}`)
    .join("");
  return [
    shape("circle", { class: "ring", r: RING }),
    shape("path", { class: "ring", d: tickPath }),
    shape("path", { class: "patient", d: "M-3.5,-17.5L0,-23L3.5,-17.5A15,18 0 1 1 -3.5,-17.5Z" }),
    ...labels,
  ];
}

function sector(startDeg, endDeg) {
  const width = endDeg < startDeg ? endDeg - startDeg + 360 : endDeg - startDeg;
  // In two halves, because one arc cannot close a circle.
  const arcs = [0.5, 1].map(
    (part) => `A${RING},${RING} 0 0 1 ${point(startDeg + width * part, RING)}`,
  );
  return shape("path", { class: "forbidden", d: `M${point(startDeg, RING)}${arcs.join("")}` });
}

/** Turned beams of one gantry angle stand one inside the other. */
export function radiusOf({ gantry_deg, couch_deg }, place, beams) {
  const earlier = beams.slice(0, place).filter((other) => other.couch_deg && other.gantry_deg === gantry_deg);
  return couch_deg ? Math.max(RING - 11 * (earlier.length + 1), 11) : RING;
}

/** A beam's wedge and knob, for gantry 0°. */
export function beamShapes(radius) {
  const wedge = shape("path", { class: "wedge", d: `M0,${-radius}L-5,0H5Z` });
  const knob = radius < RING
    ? shape("path", { class: "knob", d: `M0,${-radius - 5.5}l5.5,5.5l-5.5,5.5l-5.5,-5.5Z` })
    : shape("circle", { class: "knob", cy: -RING, r: 4 });
  return [wedge, knob];
}

function beam({ gantry_deg, couch_deg }, radius, colour) {
  const group = shape("g", { class: couch_deg ? "beam turned" : "beam", color: colour, transform: `rotate(${gantry_deg})` });
  group.append(...beamShapes(radius));
  return group;
}

/** A dial with no beams. `edges` holds each forbidden sector's start and end. */
export function dialFace(edges, attributes) {
  const svg = shape("svg", { viewBox: "-76 -64 152 128", ...attributes });
  svg.append(...face(), ...edges.flatMap((edge, place) => (place % 2 ? [] : [sector(edge, edges[place + 1])])));
  return svg;
}

class BeamDial extends HTMLElement {
  static observedAttributes = ["angles", "colour", "forbidden"];

  attributeChangedCallback(_name, before, after) {
    if (before === after) return;
    const beams = readDirections(this.getAttribute("angles") ?? "");
    const label = beams.length ? `Beams at ${formatDirections(beams)}` : "No beams yet";
    const svg = dialFace(this.#numbers("forbidden"), { role: "img", "aria-label": label });
    svg.append(...beams.map((each, place) => beam(each, radiusOf(each, place, beams), this.getAttribute("colour"))));
    if (beams.some(({ couch_deg }) => couch_deg)) {
      svg.setAttribute("viewBox", "-76 -64 152 144");
      svg.append(shape("text", { y: 73 }, "◇ couch turned"));
    }
    this.replaceChildren(svg);
  }

  #numbers(attribute) {
    return (this.getAttribute(attribute) ?? "").split(",").filter(Boolean).map(Number);
  }
}

customElements.define("beam-dial", BeamDial);
