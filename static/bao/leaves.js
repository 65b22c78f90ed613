// The leaves and jaws of each beam, played over its fluence. Between control points they move
// linearly with the meterset, and all beams go through theirs together.

import { element } from "./element.js";

const PLAY_MS = 12_000;
const FAR_MM = 500;

/** A beam's field, leaves and jaws once this share of its meterset is given. */
function shapeAt(fields, share) {
  let mu = share * fields.reduce((sum, field) => sum + field.mu, 0);
  let place = 0;
  while (place < fields.length - 1 && mu >= fields[place].mu) mu -= fields[place++].mu;
  const field = fields[place];
  const weights = field.meterset_weights;
  const weight = field.mu ? Math.min(mu / field.mu, 1) : 0;
  const next = weights.findIndex((each) => each > weight);
  const after = next < 0 ? weights.length - 1 : next;
  const part = next < 0 ? 1 : (weight - weights[after - 1]) / (weights[after] - weights[after - 1]);
  const between = (points) =>
    points[after - 1].map((line, side) =>
      line.map((mm, n) => mm + part * (points[after][side][n] - mm)),
    );
  return { field, place, leaves: between(field.leaves_mm), jaws: between(field.jaws_mm) };
}

const box = (u1, u2, v1, v2) => `M${u1},${v1}H${u2}V${v2}H${u1}Z`;

/** An SVG group for a beam, and the function that sets it to a share and says where it stands. */
export function collimatorOf(fields) {
  const [first, second, jawPath] = ["bank", "bank", "jaws"].map((name) =>
    element("path", { class: name }),
  );
  const totalMu = fields.reduce((sum, field) => sum + field.mu, 0);
  function show(share) {
    const { field, place, leaves, jaws } = shapeAt(fields, share);
    const edges = field.boundaries_mm;
    const bank = (tips, backMm) =>
      tips.map((tipMm, pair) => box(tipMm, backMm, edges[pair], edges[pair + 1])).join("");
    first.setAttribute("d", bank(leaves[0], -FAR_MM));
    second.setAttribute("d", bank(leaves[1], FAR_MM));
    jawPath.setAttribute("d", box(-FAR_MM, FAR_MM, -FAR_MM, FAR_MM) + box(...jaws.flat()));
    const which = fields.length > 1 ? `, field ${place + 1} of ${fields.length}` : "";
    return `${Math.round(share * totalMu)} of ${Math.round(totalMu)} MU${which}`;
  }
  return { group: element("g", { transform: "scale(1 -1)" }, first, second, jawPath), show };
}

/** The section's button, slider and switch. `load` takes one function for each beam to move. */
export class LeafPlayer {
  #movers = [];
  #frame = null;

  constructor(section) {
    this.section = section;
    this.controls = section.querySelector(".leaf-player");
    this.button = this.controls.querySelector("button");
    this.slider = this.controls.querySelector("[type=range]");
    this.shown = this.controls.querySelector("[type=checkbox]");
    this.button.addEventListener("click", () => (this.#frame ? this.#pause() : this.#play()));
    this.shown.addEventListener("change", () => this.#pause());
    this.slider.addEventListener("input", () => {
      this.shown.checked = true;
      this.#pause();
    });
  }

  load(movers) {
    this.#movers = movers;
    this.controls.hidden = !movers.length;
    this.#pause();
  }

  #show() {
    const share = this.slider.valueAsNumber / 100;
    this.section.classList.toggle("shows-leaves", this.shown.checked);
    for (const move of this.#movers) move(share);
  }

  #play() {
    const from = this.slider.valueAsNumber < 100 ? this.slider.valueAsNumber : 0;
    const began = performance.now();
    const step = () => {
      this.slider.value = from + (100 * (performance.now() - began)) / PLAY_MS;
      if (this.slider.valueAsNumber >= 100) return this.#pause();
      this.#show();
      this.#frame = requestAnimationFrame(step);
    };
    this.shown.checked = true;
    this.button.textContent = "Pause";
    step();
  }

  #pause() {
    cancelAnimationFrame(this.#frame);
    this.#frame = null;
    this.button.textContent = "Play the leaves";
    this.#show();
  }
}
