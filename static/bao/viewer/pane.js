// One slice on a canvas: CT, contours and, if it is given one, a dose. viewer.css styles it.
//
//   const scene = new Scene(await loadAnatomy(url), { level_hu: 40, width_hu: 400 });
//   element.append(new Pane(scene, PLANES.axial).element);

import { element } from "../element.js";
import { formatDirection, formatSigned } from "../format.js";
import { listen } from "./gestures.js";
import { ctImage, isoline, outline, rgb, washImage } from "./layers.js";

const SIDES = ["left", "right", "top", "bottom"];
export const BEAM_COLOUR = "#ffe9a8";
export const TURNED_COLOUR = "#6fe0ff";
/** A beam that runs more steeply than this through a slice is left to the other two planes. */
const LEAST_IN_PLANE = 0.35;
const RULERS_MM = [5, 10, 20, 50, 100, 200];

/** A structure's colour is chosen for a white page, and needs lifting on a CT. */
export const onDark = (hex) => `rgb(${rgb(hex).map((c) => Math.round(c + (255 - c) * 0.22))})`;

/** The y at which a label, `half` wide to either side, covers none of those `taken`. It joins them. */
export function freeRow(taken, label, downward) {
  const covers = (other) => Math.abs(other.x - label.x) < other.half + label.half && Math.abs(other.y - label.y) < 13;
  while (taken.some(covers)) label.y += downward;
  taken.push(label);
  return label.y;
}

export class Pane {
  /** From `loadDose`, with `look`: the wash's scale and `lines`, the isodose levels. */
  dose = null;
  look = null;
  #kept = new Map();
  #slice = element("canvas");
  #isDue = false;

  constructor(scene, plane) {
    this.scene = scene;
    this.canvas = element("canvas", { tabindex: 0, role: "img" });
    this.letters = SIDES.map((side) => element("span", { class: `letter ${side}` }));
    this.caption = element("span", { class: "caption" });
    this.slider = element("input", { type: "range", min: 0 });
    this.element = element("div", { class: "pane" }, this.canvas, ...this.letters, this.caption, this.slider);
    this.context = this.canvas.getContext("2d");
    this.show({ plane });
    this.slider.addEventListener("input", () => {
      const { normal } = this.plane;
      scene.moveTo(scene.pointMm.with(normal, scene.anatomy.ct.centreMm(normal, this.slider.valueAsNumber)));
    });
    scene.addEventListener("change", ({ detail }) => {
      if (Object.keys(detail).some((key) => key !== "hoverMm")) this.#drawSoon();
    });
    new ResizeObserver(() => this.#drawSoon()).observe(this.canvas);
    listen(this);
  }

  /** Changes any of `plane`, `dose` and `look`. */
  show(changes) {
    Object.assign(this, changes);
    const { title, letters, normal } = this.plane;
    this.element.dataset.plane = title.toLowerCase();
    this.letters.forEach((span, side) => (span.textContent = letters[side]));
    this.slider.max = this.scene.anatomy.ct.size[normal] - 1;
    this.slider.ariaLabel = `${title} slice`;
    this.canvas.ariaLabel = `${title} slice. The up and down keys step through the slices.`;
    this.#drawSoon();
  }

  pointAt({ clientX, clientY }) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect();
    const { across, down, sign } = this.plane;
    const { pointMm, centreMm } = this.scene;
    return pointMm
      .with(across, centreMm[across] + (clientX - left - width / 2) / this.#pxPerMm)
      .with(down, centreMm[down] + (sign * (clientY - top - height / 2)) / this.#pxPerMm);
  }

  get #pxPerMm() {
    const [low, high] = this.scene.anatomy.focusMm;
    const fits = (px, axis) => (px - 24) / (high[axis] - low[axis]);
    const { clientWidth, clientHeight } = this.canvas;
    return this.scene.zoom * Math.min(fits(clientWidth, this.plane.across), fits(clientHeight, this.plane.down));
  }

  /** From mm along the plane's two axes to CSS pixels. */
  get #toScreen() {
    const { across, down, sign } = this.plane;
    return new DOMMatrix()
      .translate(this.canvas.clientWidth / 2, this.canvas.clientHeight / 2)
      .scale(this.#pxPerMm, sign * this.#pxPerMm)
      .translate(-this.scene.centreMm[across], -this.scene.centreMm[down]);
  }

  #pixelOf(pointMm) {
    return this.#toScreen.transformPoint({ x: pointMm[this.plane.across], y: pointMm[this.plane.down] });
  }

  #drawSoon() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (this.canvas.clientWidth && this.canvas.clientHeight) this.#draw();
    });
  }

  /** What `make` gave last time, unless one of its inputs has changed since. */
  #layer(name, inputs, make) {
    const all = [this.plane, this.scene.pointMm[this.plane.normal], ...inputs];
    const kept = this.#kept.get(name);
    if (!kept || all.some((input, n) => input !== kept.all[n])) this.#kept.set(name, { all, value: make() });
    return this.#kept.get(name).value;
  }

  #draw() {
    const { canvas, context, plane, scene } = this;
    const mm = scene.pointMm[plane.normal];
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    // A step in one plane moves only the crosshair in the other two.
    const inputs = [canvas.width, canvas.height, scene.zoom, scene.centreMm, scene.window, scene.shown, this.dose, this.look];
    context.drawImage(this.#layer("slice", inputs, () => this.#drawSlice(mm)), 0, 0);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.lineCap = context.lineJoin = "round";
    context.font = `600 11px ${getComputedStyle(canvas).fontFamily}`;
    context.textAlign = "center";
    context.textBaseline = "middle";
    if (scene.showsBeams && this.dose?.isocentreMm) this.#drawBeams(mm);
    this.#drawCrosshair();
    this.#drawRuler();
    const position = `${"xyz"[plane.normal]} ${formatSigned(mm)} mm`;
    this.caption.textContent = `${plane.title}\n${position}`;
    this.slider.value = scene.anatomy.ct.indexOf(plane.normal, mm);
    this.slider.ariaValueText = position;
  }

  #drawSlice(mm) {
    const { plane, scene, dose, look } = this;
    const context = Object.assign(this.#slice, { width: this.canvas.width, height: this.canvas.height }).getContext("2d");
    context.setTransform(new DOMMatrix().scale(devicePixelRatio).multiply(this.#toScreen));
    context.lineCap = context.lineJoin = "round";
    const paint = ({ canvas, boxMm }) => context.drawImage(canvas, ...boxMm);
    const lineMm = (this.canvas.clientHeight < 260 ? 0.65 : 1) / this.#pxPerMm;
    paint(this.#layer("ct", [scene.window], () => ctImage(scene.anatomy.ct.slice(plane, mm), scene.window)));
    if (dose) {
      const { wash, lines } = this.#layer("dose", [dose, look], () => {
        const slice = dose.gy.slice(plane, mm);
        return {
          wash: washImage(slice, dose.unknown?.slice(plane, mm), look),
          lines: look.lines.map(({ gy, colour }) => [isoline(slice, gy), colour]),
        };
      });
      paint(wash);
      for (const [path] of lines) this.#stroke(path, "#0008", 2.2 * lineMm, context);
      for (const [path, colour] of lines) this.#stroke(path, colour, 1.1 * lineMm, context);
    }
    const outlines = this.#layer("outlines", [scene.shown], () =>
      scene.anatomy.structures
        .filter(({ name }) => scene.shown.has(name))
        .map((structure) => [outline(structure, plane, mm), onDark(structure.colour)])
        .filter(([path]) => path),
    );
    for (const [path] of outlines) this.#stroke(path, "#000b", 3.3 * lineMm, context);
    for (const [path, colour] of outlines) this.#stroke(path, colour, 2 * lineMm, context);
    return this.#slice;
  }

  #stroke(path, colour, width, context = this.context) {
    context.strokeStyle = colour;
    context.lineWidth = width;
    context.stroke(path);
  }

  #label(text, x, y, colour) {
    Object.assign(this.context, { strokeStyle: "#000", lineWidth: 3, fillStyle: colour });
    this.context.strokeText(text, x, y);
    this.context.fillText(text, x, y);
  }

  /**
   * Coplanar beams lie in the axial plane. One with the couch turned is projected onto each plane,
   * with the side from which it comes if there is room. The isocentre is marked on the slices that hold it.
   */
  #drawBeams(mm) {
    const { canvas, context, plane, dose } = this;
    const { x, y } = this.#pixelOf(dose.isocentreMm);
    if (Math.abs(mm - dose.isocentreMm[plane.normal]) <= this.scene.anatomy.ct.spacing_mm[plane.normal] / 2) {
      this.#stroke(new Path2D(`M${x - 4},${y}a4,4 0 1 0 8,0a4,4 0 1 0 -8,0`), BEAM_COLOUR, 1.5);
    }
    const room = (from, size, toward) => (toward > 0 ? size - 38 - from : from - 38) / Math.abs(toward);
    const taken = [];
    for (const beam of dose.beams) {
      const [across, down, normal] = [plane.across, plane.down, plane.normal].map((axis) => beam.to_source[axis]);
      const inPlane = Math.hypot(across, down);
      if (beam.couch_deg ? inPlane < LEAST_IN_PLANE : plane.normal !== 2) continue;
      const [dx, dy] = [across / inPlane, (plane.sign * down) / inPlane];
      const colour = beam.couch_deg ? TURNED_COLOUR : BEAM_COLOUR;
      const reach = Math.min(room(x, canvas.clientWidth, dx), room(y, canvas.clientHeight, dy));
      if (reach < 40) continue;
      const at = (along, aside = 0) => [x + along * dx - aside * dy, y + along * dy + aside * dx];
      context.setLineDash([2, 5]);
      this.#stroke(new Path2D(`M${at(reach - 26)}L${at(6)}`), `${colour}a0`, 1);
      context.setLineDash([]);
      const arrow = new Path2D(`M${at(reach - 10)}L${at(reach - 26)}M${at(reach - 20, 4)}L${at(reach - 26)}L${at(reach - 20, -4)}`);
      this.#stroke(arrow, "#000", 3.6);
      this.#stroke(arrow, colour, 1.8);
      const namesSide = Math.abs(normal) > 0.05 && canvas.clientWidth > 400;
      const text = formatDirection(beam) + (namesSide ? ` from ${["RL", "AP", "IS"][plane.normal][Number(normal > 0)]}` : "");
      const half = context.measureText(text).width / 2;
      const [wantedX, wantedY] = at(reach + 4);
      const labelX = Math.min(Math.max(wantedX, half + 2), canvas.clientWidth - half - 2);
      this.#label(text, labelX, freeRow(taken, { x: labelX, y: wantedY, half }, Math.sign(dy) || 1), colour);
    }
  }

  #drawCrosshair() {
    const { x, y } = this.#pixelOf(this.scene.pointMm);
    const arms = new Path2D(`M${x - 17},${y}h11m12,0h11M${x},${y - 17}v11m0,12v11`);
    this.#stroke(arms, "#000", 3);
    this.#stroke(arms, "#fff", 1.3);
  }

  #drawRuler() {
    const mm = RULERS_MM.findLast((length) => length * this.#pxPerMm < 70) ?? RULERS_MM[0];
    const [px, y] = [mm * this.#pxPerMm, this.canvas.clientHeight - 9];
    this.#stroke(new Path2D(`M10,${y - 3}v3h${px}v-3`), "#c9d3dc", 1);
    this.context.textAlign = "left";
    this.#label(`${mm} mm`, 10, y - 11, "#c9d3dc");
  }
}
