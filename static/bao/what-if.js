// The dial whose beams can be moved. The text field holds the angles, and the dial follows it.

import { beamShapes, dialFace, radiusOf, shape } from "./dial.js";
import "./figures.js";
import { formatDirection, readDirections, writeDirections } from "./format.js";

const form = document.getElementById("what-if");
const field = form.elements.gantry_deg;
const couchField = document.getElementById("couch-angle");
const editor = form.querySelector("beam-dial");
const [add, remove, reset] = ["add", "remove", "reset"].map((name) => form.querySelector(`[data-${name}]`));
const wound = (deg) => Number((((deg % 360) + 360) % 360).toFixed(6)) % 360;
const oldBeams = readDirections(form.dataset.oldAngles);
const STEPS_DEG = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: 10, PageDown: -10 };

const svg = dialFace(form.dataset.forbidden.split(",").filter(Boolean).map(Number), { role: "group", "aria-label": "Beams" });
const beams = shape("g", {});
const oldMark = (beam, place) =>
  shape("path", { class: "old", d: `M0,${-radiusOf(beam, place, oldBeams) - 5}v29`, transform: `rotate(${beam.gantry_deg})` });
svg.append(...oldBeams.map(oldMark), beams);
editor.append(svg);

let directions = [];
let chosen = 0;

const newBeam = () => shape("g", { class: "beam", role: "slider", tabindex: 0, "aria-valuemin": 0, "aria-valuemax": 360 });

/** Its shapes are kept where they can be, as one that is replaced loses the click on it. */
function drawBeam(beam, { gantry_deg, couch_deg }, radius) {
  const [cy, look] = [-radius, `${couch_deg} ${radius}`];
  if (beam.dataset.look !== look) {
    const [wedge, knob] = beamShapes(radius);
    const label = shape("text", { y: cy }, couch_deg ? Math.round(couch_deg) : "");
    beam.replaceChildren(wedge, shape("circle", { class: "reach", cy, r: 9 }), knob, label);
    beam.dataset.look = look;
  }
  beam.classList.toggle("turned", couch_deg !== 0);
  beam.setAttribute("transform", `rotate(${gantry_deg})`);
  beam.lastChild.setAttribute("transform", `rotate(${-gantry_deg} 0 ${cy})`);
  beam.setAttribute("aria-valuenow", gantry_deg);
  beam.setAttribute("aria-valuetext", `${gantry_deg}°${couch_deg ? `, couch ${couch_deg}°` : ""}`);
}

/** The beams' elements are kept, so that one holds the focus and the pointer as it moves. */
function show() {
  chosen = Math.max(Math.min(chosen, directions.length - 1), 0);
  while (beams.children.length > directions.length) beams.lastChild.remove();
  while (beams.children.length < directions.length) beams.append(newBeam());
  directions.forEach((direction, place) => {
    const beam = beams.children[place];
    drawBeam(beam, direction, radiusOf(direction, place, directions));
    beam.setAttribute("aria-label", `Beam ${place + 1}`);
    beam.classList.toggle("chosen", place === chosen);
  });
  add.disabled = directions.length >= Number(form.dataset.mostBeams);
  remove.disabled = directions.length < 2;
  remove.textContent = directions.length ? `Remove ${formatDirection(directions[chosen])}` : "Remove";
  couchField.disabled = !directions.length;
  if (document.activeElement !== couchField) couchField.value = directions[chosen]?.couch_deg ?? "";
}

function read() {
  directions = readDirections(field.value)
    .map(({ gantry_deg, couch_deg }) => ({ gantry_deg: wound(gantry_deg), couch_deg: wound(couch_deg) }))
    .slice(0, Number(form.dataset.mostBeams));
  show();
}

function write(edited) {
  field.value = writeDirections(edited);
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

function turnTo(deg, part = "gantry_deg") {
  write(directions.with(chosen, { ...directions[chosen], [part]: wound(deg) }));
}

function choose({ target }) {
  chosen = [...beams.children].indexOf(target.closest(".beam"));
  show();
}

function removeChosen() {
  if (directions.length < 2) return;
  write(directions.toSpliced(chosen, 1));
  beams.children[chosen].focus();
}

function middleOfWidestGap() {
  const sorted = directions.map(({ gantry_deg }) => gantry_deg).sort((a, b) => a - b);
  const gaps = sorted.map((deg, place) => (sorted[place + 1] ?? sorted[0] + 360) - deg);
  const widest = gaps.indexOf(Math.max(...gaps));
  return sorted.length ? wound(Math.round(sorted[widest] + gaps[widest] / 2)) : 0;
}

field.addEventListener("input", read);
couchField.addEventListener("input", () => {
  if (Number.isFinite(couchField.valueAsNumber)) turnTo(couchField.valueAsNumber, "couch_deg");
});
couchField.addEventListener("blur", show);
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
  if (event.key in STEPS_DEG) turnTo(directions[chosen].gantry_deg + STEPS_DEG[event.key] * (event.shiftKey ? 5 : 1));
  else if (["Delete", "Backspace"].includes(event.key)) removeChosen();
  else if (event.key === "Enter") form.requestSubmit();
  else return;
  event.preventDefault();
});
add.addEventListener("click", () => {
  write([...directions, { gantry_deg: middleOfWidestGap(), couch_deg: 0 }]);
  beams.lastChild.focus();
});
remove.addEventListener("click", removeChosen);
reset.addEventListener("click", () => write(oldBeams));

form.addEventListener("htmx:afterRequest", ({ detail }) => {
  // htmx heeds this header only with its history on, which would keep pages in the browser.
  const address = detail.xhr.getResponseHeader("HX-Replace-Url");
  if (address) history.replaceState(null, "", address);
  // site.js switches off the button of a form that is sent, and this page stays.
  for (const button of form.querySelectorAll(".primary")) button.disabled = false;
});
addEventListener("pageshow", read);
read();
