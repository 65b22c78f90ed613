// The patient in three dimensions with one plan's beams, to be turned by pointer or keys.

import { formatDirection, formatDirections } from "../format.js";
import { rgb } from "../viewer/layers.js";
import { BEAM_COLOUR, TURNED_COLOUR, freeRow } from "../viewer/pane.js";
import { render } from "./raster.js";
import { along, cross, dot, surfaceOf, tube } from "./surface.js";

const COLOURS = { skin: "#dcc6b4", ring: "#7d8995", coplanar: BEAM_COLOUR, turned: TURNED_COLOUR };
const STEP_MM = { skin: 4, structure: 2.5 };
const REACH_RANGE_MM = [130, 320];
const LABEL_ROOM_PX = 34;
const KEY_TURNS_DEG = { ArrowLeft: [10, 0], ArrowRight: [-10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };
const FIRST_EYE_DEG = [35, 20];
const LETTERS = ["RL", "AP", "IS"];
const WORDS = { R: "right", L: "left", A: "anterior", P: "posterior", I: "inferior", S: "superior" };

/** Such as "LP": where in the patient a unit vector points, as in the beam's-eye views. */
const lettersOf = (direction) =>
  [0, 1, 2]
    .filter((axis) => Math.abs(direction[axis]) > 0.3)
    .sort((a, b) => Math.abs(direction[b]) - Math.abs(direction[a]))
    .map((axis) => LETTERS[axis][Number(direction[axis] > 0)]);

function arrow(isocentreMm, toSource, reachMm) {
  const outline = [[0, 0.006], [0.84, 0.006], [1, 0.035], [1, 0]];
  const stations = outline.map(([far, wide]) => [along(isocentreMm, toSource, far * reachMm), toSource, wide * reachMm]);
  return tube(stations, Math.abs(toSource[2]) < 0.7 ? [0, 0, 1] : [1, 0, 0]);
}

/** Where the source goes round with the couch at 0°: an axial plane, however the patient lies. */
function ring(isocentreMm, reachMm) {
  const stations = Array.from({ length: 73 }, (_, n) => {
    const [cosine, sine] = [Math.cos((n * Math.PI) / 36), Math.sin((n * Math.PI) / 36)];
    return [along(isocentreMm, [cosine, sine, 0], reachMm), [-sine, cosine, 0], 0.004 * reachMm];
  });
  return tube(stations, [0, 0, 1]);
}

export class PatientView {
  /** Round the patient's long axis from anterior toward the left, and up toward superior. */
  #eyeDeg = FIRST_EYE_DEG;
  #meshes = new Map();
  #layers = [];
  #isDue = false;
  /** The latest event of the pointer that turns it. */
  #held = null;

  constructor(root, anatomy) {
    Object.assign(this, { root, anatomy, canvas: root.querySelector("canvas") });
    const { canvas } = this;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#held = event;
    });
    canvas.addEventListener("lostpointercapture", () => {
      this.#held = null;
      this.#drawSoon();
    });
    canvas.addEventListener("pointermove", (event) => {
      const last = this.#held;
      if (last?.pointerId !== event.pointerId) return;
      const degPerPx = 200 / canvas.clientWidth;
      this.#turnBy([(last.clientX - event.clientX) * degPerPx, (event.clientY - last.clientY) * degPerPx]);
      this.#held = event;
    });
    canvas.addEventListener("keydown", (event) => {
      if (event.key in KEY_TURNS_DEG) this.#turnBy(KEY_TURNS_DEG[event.key]);
      else if (event.key === "Home") this.#lookFrom(FIRST_EYE_DEG);
      else return;
      event.preventDefault();
    });
    for (const button of root.querySelectorAll("[data-eye]")) {
      button.addEventListener("click", () => this.#lookFrom(button.dataset.eye.split(",").map(Number)));
    }
    new ResizeObserver(() => this.#drawSoon()).observe(canvas);
  }

  /** `plan` has `isocentre_mm` and `beams`. `shown` and `targets` hold structures' names. */
  show(plan, shown, targets) {
    const solid = (structure) => ({ mesh: this.#meshOf(structure), rgb: rgb(structure.is_body ? COLOURS.skin : structure.colour) });
    const skin = solid(this.anatomy.structures.find(({ is_body }) => is_body));
    const inner = this.anatomy.structures.filter(({ name, is_body }) => shown.includes(name) && !is_body);
    const { points } = skin.mesh;
    let farthestMm = REACH_RANGE_MM[0];
    for (let n = 0; n < points.length; n += 3) {
      farthestMm = Math.max(farthestMm, Math.hypot(...plan.isocentre_mm.map((mm, axis) => points[n + axis] - mm)));
    }
    this.plan = plan;
    this.reachMm = Math.min(farthestMm, REACH_RANGE_MM[1]);
    const beams = plan.beams.map((beam) => ({
      mesh: arrow(plan.isocentre_mm, beam.to_source, this.reachMm),
      rgb: rgb(beam.couch_deg ? COLOURS.turned : COLOURS.coplanar),
    }));
    const plane = { mesh: ring(plan.isocentre_mm, this.reachMm), rgb: rgb(COLOURS.ring) };
    this.#layers = [
      { opacity: 1, solids: [plane, ...beams, ...inner.filter(({ name }) => targets.includes(name)).map(solid)] },
      { opacity: 0.6, solids: inner.filter(({ name }) => !targets.includes(name)).map(solid) },
      { opacity: 0.46, solids: [skin] },
    ];
    this.#drawSoon();
  }

  #meshOf({ name, shares, is_body }) {
    if (!this.#meshes.has(name)) this.#meshes.set(name, surfaceOf(shares, STEP_MM[is_body ? "skin" : "structure"]));
    return this.#meshes.get(name);
  }

  #turnBy([round, up]) {
    this.#lookFrom([this.#eyeDeg[0] + round, Math.min(Math.max(this.#eyeDeg[1] + up, -90), 90)]);
  }

  #lookFrom(eyeDeg) {
    this.#eyeDeg = eyeDeg;
    this.#drawSoon();
  }

  #drawSoon() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (this.plan && this.canvas.clientWidth) this.#draw();
    });
  }

  #draw() {
    const { canvas, root } = this;
    const [round, up] = this.#eyeDeg.map((deg) => (deg * Math.PI) / 180);
    const toEye = [Math.sin(round) * Math.cos(up), -Math.cos(round) * Math.cos(up), Math.sin(up)];
    const right = [Math.cos(round), Math.sin(round), 0];
    const axes = [right, cross(toEye, right), toEye];
    const reachPx = canvas.clientWidth / 2 - LABEL_ROOM_PX;
    // Finer than the screen smooths the edges, but each pixel costs time.
    const fineness = this.#held ? 1 : 1.5;
    const side = (canvas.width = canvas.height = Math.round(canvas.clientWidth * fineness));
    const camera = { axes, centreMm: this.plan.isocentre_mm, pxPerMm: (fineness * reachPx) / this.reachMm };
    const context = canvas.getContext("2d");
    context.putImageData(render(this.#layers, camera, side), 0, 0);
    context.setTransform(fineness, 0, 0, fineness, side / 2, side / 2);
    this.#label(context, axes, reachPx);
    const sides = { right, top: axes[1], left: right.map((n) => -n), bottom: axes[1].map((n) => -n) };
    for (const [name, direction] of Object.entries(sides)) {
      root.querySelector(`.letter.${name}`).textContent = lettersOf(direction).join("");
    }
    root.querySelector(".caption").textContent = `From ${lettersOf(toEye).map((letter) => WORDS[letter]).join(", ")}`;
    canvas.ariaLabel = `The patient with beams at ${formatDirections(this.plan.beams)}. The arrow keys turn the view.`;
  }

  /** The nearest beam's label keeps its place, and any that would cover it moves on. */
  #label(context, [right, up, toEye], reachPx) {
    context.font = `600 12px ${getComputedStyle(this.canvas).fontFamily}`;
    Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round", strokeStyle: "#000", lineWidth: 3.5 });
    const taken = [];
    for (const beam of this.plan.beams.toSorted((a, b) => dot(b.to_source, toEye) - dot(a.to_source, toEye))) {
      const text = formatDirection(beam);
      const half = context.measureText(text).width / 2;
      const most = reachPx + LABEL_ROOM_PX - half - 2;
      const downward = dot(beam.to_source, up) < 0 ? 1 : -1;
      const x = Math.min(Math.max(dot(beam.to_source, right) * reachPx, -most), most);
      const y = freeRow(taken, { x, y: -dot(beam.to_source, up) * reachPx + 15 * downward, half }, downward);
      context.fillStyle = beam.couch_deg ? COLOURS.turned : COLOURS.coplanar;
      context.strokeText(text, x, y);
      context.fillText(text, x, y);
    }
  }
}
