// <beam-dial angles="10,80" colour="#0b6fa4" forbidden="170,190,350,10">: beams as seen from the
// patient's feet, so that 0° enters from anterior at the top, and 90° from the patient's left.

import { formatAngles } from "./format.js";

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

function beam(gantryDeg, colour) {
  const group = shape("g", { class: "beam", fill: colour, transform: `rotate(${gantryDeg})` });
  group.append(
    shape("path", { d: `M0,${-RING}L-5,0H5Z`, opacity: 0.45 }),
    shape("circle", { cy: -RING, r: 4 }),
  );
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
    const angles = this.#numbers("angles");
    const label = angles.length ? `Beams at ${formatAngles(angles)}` : "No beams yet";
    const svg = dialFace(this.#numbers("forbidden"), { role: "img", "aria-label": label });
    svg.append(...angles.map((angle) => beam(angle, this.getAttribute("colour"))));
    this.replaceChildren(svg);
  }

  #numbers(attribute) {
    return (this.getAttribute(attribute) ?? "").split(",").filter(Boolean).map(Number);
  }
}

customElements.define("beam-dial", BeamDial);
