// The dial whose beams can be moved. The text field holds the angles, and the dial follows it.

import { dialFace, shape, RING } from "./dial.js";
import "./figures.js";

const form = document.getElementById("what-if");
const field = form.elements.gantry_deg;
const editor = form.querySelector("beam-dial");
const [add, remove, reset] = ["add", "remove", "reset"].map((name) => form.querySelector(`[data-${name}]`));
const numbers = (text) => text.replaceAll("−", "-").split(/[\s,;°]+/).filter(Boolean).map(Number);
const wound = (deg) => Number((((deg % 360) + 360) % 360).toFixed(6)) % 360;
const oldDeg = numbers(form.dataset.oldAngles);
const STEPS_DEG = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: 10, PageDown: -10 };

const svg = dialFace(numbers(form.dataset.forbidden), { role: "group", "aria-label": "Beams" });
const beams = shape("g", {});
svg.append(...oldDeg.map((deg) => shape("path", { class: "old", d: `M0,${-RING - 5}V-20`, transform: `rotate(${deg})` })), beams);
editor.append(svg);

let angles = [];
let chosen = 0;

function newBeam() {
  const beam = shape("g", { class: "beam", role: "slider", tabindex: 0, "aria-valuemin": 0, "aria-valuemax": 360 });
  beam.append(
    shape("path", { d: `M0,${-RING}L-5,0H5Z` }),
    shape("circle", { class: "reach", cy: -RING, r: 9 }),
    shape("circle", { class: "knob", cy: -RING, r: 4.5 }),
  );
  return beam;
}

/** The beams' elements are kept, so that one holds the focus and the pointer as it moves. */
function show() {
  chosen = Math.max(Math.min(chosen, angles.length - 1), 0);
  while (beams.children.length > angles.length) beams.lastChild.remove();
  while (beams.children.length < angles.length) beams.append(newBeam());
  angles.forEach((deg, place) => {
    const beam = beams.children[place];
    beam.setAttribute("transform", `rotate(${deg})`);
    beam.setAttribute("aria-label", `Beam ${place + 1}`);
    beam.setAttribute("aria-valuenow", deg);
    beam.setAttribute("aria-valuetext", `${deg}°`);
    beam.classList.toggle("chosen", place === chosen);
  });
  add.disabled = angles.length >= Number(form.dataset.mostBeams);
  remove.disabled = angles.length < 2;
  remove.textContent = angles.length ? `Remove ${Number(angles[chosen].toFixed(1))}°` : "Remove";
}

function read() {
  angles = numbers(field.value).filter(Number.isFinite).map(wound).slice(0, Number(form.dataset.mostBeams));
  show();
}

function write(edited) {
  field.value = edited.join(", ");
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

function turnTo(deg) {
  write(angles.with(chosen, wound(deg)));
}

function choose({ target }) {
  chosen = [...beams.children].indexOf(target.closest(".beam"));
  show();
}

function removeChosen() {
  if (angles.length < 2) return;
  write(angles.toSpliced(chosen, 1));
  beams.children[chosen].focus();
}

function middleOfWidestGap() {
  const sorted = angles.toSorted((a, b) => a - b);
  const gaps = sorted.map((deg, place) => (sorted[place + 1] ?? sorted[0] + 360) - deg);
  const widest = gaps.indexOf(Math.max(...gaps));
  return sorted.length ? wound(Math.round(sorted[widest] + gaps[widest] / 2)) : 0;
}

field.addEventListener("input", read);
beams.addEventListener("focusin", choose);
beams.addEventListener("pointerdown", (event) => {
  choose(event);
  beams.setPointerCapture(event.pointerId);
});
beams.addEventListener("pointermove", ({ pointerId, clientX, clientY }) => {
  if (!beams.hasPointerCapture(pointerId)) return;
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
  turnTo(Math.round((Math.atan2(x, -y) * 180) / Math.PI));
});
beams.addEventListener("keydown", (event) => {
  if (event.key in STEPS_DEG) turnTo(angles[chosen] + STEPS_DEG[event.key] * (event.shiftKey ? 5 : 1));
  else if (["Delete", "Backspace"].includes(event.key)) removeChosen();
  else if (event.key === "Enter") form.requestSubmit();
  else return;
  event.preventDefault();
});
add.addEventListener("click", () => {
  write([...angles, middleOfWidestGap()]);
  beams.lastChild.focus();
});
remove.addEventListener("click", removeChosen);
reset.addEventListener("click", () => write(oldDeg));

form.addEventListener("htmx:afterRequest", ({ detail }) => {
  // htmx heeds this header only with its history on, which would keep pages in the browser.
  const address = detail.xhr.getResponseHeader("HX-Replace-Url");
  if (address) history.replaceState(null, "", address);
  // site.js switches off the button of a form that is sent, and this page stays.
  for (const button of form.querySelectorAll(".primary")) button.disabled = false;
});
addEventListener("pageshow", read);
read();
