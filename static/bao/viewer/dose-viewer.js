// The comparison's slices: one dose, two in step, or their difference.
//
// It fires "bao:point" on the document when the crosshair moves, and goes to the point of a
// "bao:goto". The detail of both has `point_mm`; that of "bao:goto" may have `plan_id` too.

import { element } from "../element.js";
import { formatGy, formatSigned } from "../format.js";
import { ZOOM_STEP } from "./gestures.js";
import { differenceLook, doseLook, linesLegend, washLegend } from "./looks.js";
import { Pane } from "./pane.js";
import { Scene } from "./scene.js";
import { PLANES, difference, fetchOk, loadAnatomy, loadDose } from "./volumes.js";

const FAILURE = "This could not be loaded. Reload the page to try again.";

export class DoseViewer {
  #doses = new Map();
  #turn = 0;
  #showing;

  constructor(root, setup, state) {
    Object.assign(this, { root, setup, state });
    this.readout = this.#part("readout");
    state.watch(["view"], () => (root.dataset.view = state.view));
    for (const key of [state.of, state.against]) this.#dose(key).catch(() => this.#doses.delete(key));
    this.ready = loadAnatomy(setup.anatomy_url).then((anatomy) => this.#start(anatomy));
    this.firstShown = this.ready.then(() => this.#showing, () => (this.readout.textContent = FAILURE));
    document.addEventListener("bao:goto", ({ detail }) => this.#goTo(detail.point_mm, `plan-${detail.plan_id}`));
    for (const link of document.querySelectorAll("a.to-increase")) {
      link.addEventListener("click", (event) => {
        event.preventDefault();
        this.#goToIncrease(link.dataset).catch(() => this.#say(FAILURE));
      });
    }
    for (const button of document.querySelectorAll("button[data-hottest]")) {
      button.addEventListener("click", () => this.#goToMaximum(button.dataset).catch(() => this.#say(FAILURE)));
    }
    for (const button of document.querySelectorAll("button.score")) {
      button.addEventListener("click", () => this.#goToSpot(button.dataset).catch(() => this.#say(FAILURE)));
    }
  }

  #start(anatomy) {
    const { root, setup, state } = this;
    const scene = (this.scene = new Scene(anatomy, setup.windows[state.window]));
    this.stages = [".stage.of", ".stage.against"].map((selector) => {
      const stage = root.querySelector(selector);
      const panes = Object.values(PLANES).map((plane) => new Pane(scene, plane));
      stage.querySelector(".panes").append(...panes.map((pane) => pane.element));
      for (const pane of panes) {
        pane.canvas.addEventListener("dblclick", () => state.set({ plane: pane.element.dataset.plane }));
      }
      return { panes, output: stage.querySelector("output"), label: stage.querySelector(".reading small") };
    });
    scene.goTo(state.at ?? this.#centreOf(setup.structures[0].name)); // the main target
    scene.zoomBy(state.zoom);
    this.#announce();

    scene.addEventListener("change", ({ detail }) => {
      if (detail.zoom) state.set({ zoom: scene.zoom });
      if (detail.pointMm) {
        state.set({ at: scene.pointMm });
        this.#say("");
        this.#announce();
      }
      this.#readOut();
    });
    state.watch(["window", "arrows", "show"], () => {
      const shown = new Set(state.show.map((place) => setup.structures[place].name));
      scene.set({ window: setup.windows[state.window], showsBeams: state.arrows, shown });
    });
    state.watch(["plane"], () => {
      const planes = [...new Set([state.plane, ...Object.keys(PLANES)])];
      for (const { panes } of this.stages) panes.forEach((pane, n) => pane.show({ plane: PLANES[planes[n]] }));
    });
    state.watch(["view", "wash", "floor", "lines"], () => this.#showLook());
    state.watch(["view", "of", "against"], () => (this.#showing = this.#showDoses()));
    root.addEventListener("click", ({ target: { dataset } }) => {
      if (dataset.zoom === "0") scene.fit();
      else if (dataset.zoom) scene.zoomBy(ZOOM_STEP ** Number(dataset.zoom));
      else if (dataset.go) this.#goToStructure(dataset.go);
    });
  }

  #showLook() {
    const { setup, state } = this;
    const look = (state.view === "difference" ? differenceLook : doseLook)(setup, state);
    for (const { panes } of this.stages) for (const pane of panes) pane.show({ look });
    this.#part("floor-gy").textContent = formatGy(state.floor);
    this.#part("dose-legend").replaceChildren(...washLegend(look));
    this.#part("isodose-legend").replaceChildren(...linesLegend(look));
  }

  /** The old dose goes at once, so that it never stands under the new one's name. */
  async #showDoses() {
    const { root, state } = this;
    const turn = ++this.#turn;
    const show = (doses) => {
      this.stages.forEach(({ panes }, side) => panes.forEach((pane) => pane.show({ dose: doses[side] ?? null })));
      root.classList.toggle("has-unknown", doses.some((dose) => dose.unknown));
      this.#readOut();
    };
    root.ariaBusy = true;
    show([]);
    try {
      const keys = state.view === "one" ? [state.of] : [state.of, state.against];
      const doses = await Promise.all(keys.map((key) => this.#dose(key)));
      if (turn === this.#turn) show(state.view === "difference" ? [difference(...doses)] : doses);
    } catch {
      this.#doses.clear();
      this.#say(FAILURE);
    }
    if (turn === this.#turn) root.ariaBusy = false;
  }

  #dose(key) {
    if (!this.#doses.has(key)) this.#doses.set(key, loadDose(this.#entry(key).dose_url));
    return this.#doses.get(key);
  }

  #part(id) {
    return this.root.querySelector(`#${id}`);
  }

  #entry(key) {
    return this.setup.entries.find((entry) => entry.key === key);
  }

  #readOut() {
    const { scene, state } = this;
    const pointMm = scene.hoverMm ?? scene.pointMm;
    const hu = scene.anatomy.ct.at(pointMm);
    const place = pointMm.map((mm, axis) => `${"xyz"[axis]} ${formatSigned(mm)}`).join(", ");
    const names = scene.structuresAt(pointMm).map(({ name }) => name);
    const parts = [`${place} mm`, ...(hu === undefined ? [] : [`${hu} HU`.replace("-", "−")]), ...names];
    this.readout.replaceChildren(element("b", {}, scene.hoverMm ? "Cursor" : "Crosshair"), ` ${parts.join(" · ")}`);
    for (const { panes: [{ dose }], output, label } of this.stages) {
      label.textContent = `${state.view === "difference" ? "Difference" : "Dose"} at the ${scene.hoverMm ? "cursor" : "crosshair"}`;
      const gy = dose?.gy.at(pointMm);
      const sign = state.view === "difference" && gy >= 0.05 ? "+" : "";
      const absent = dose?.unknown?.at(pointMm) ? "unknown" : "outside the body";
      output.textContent = !dose ? "…" : Number.isFinite(gy) ? sign + formatGy(gy) : absent;
    }
  }

  #announce() {
    document.dispatchEvent(new CustomEvent("bao:point", { detail: { point_mm: [...this.scene.pointMm] } }));
  }

  #say(text) {
    this.#part("viewer-status").textContent = text;
  }

  /** With this dose in sight, if it is one of those compared. */
  async #goTo(pointMm, key) {
    await this.ready;
    const { state } = this;
    const isInSight = state.view !== "difference" && (key === state.of || (state.view === "both" && key === state.against));
    if (this.#entry(key) && !isInSight) {
      const against = key === state.against ? state.of : state.against;
      state.set({ of: key, against, view: state.view === "one" ? "one" : "both" });
    }
    this.scene.goTo(pointMm);
    this.root.scrollIntoView();
    this.stages[0].panes[0].canvas.focus({ preventScroll: true });
  }

  async #goToSpot({ key, goal, structure }) {
    const { point_mm, is_hot } = await (await fetchOk(`${this.setup.spot_url}&of=${key}&goal=${goal}`)).json();
    const { title } = this.#entry(key);
    this.#reveal(structure);
    await this.ready;
    await this.#goTo(point_mm ?? this.#centreOf(structure), key);
    const found = `The ${is_hot ? "hottest" : "coldest"} point of ${structure} in ${title} lies in this voxel`;
    this.#say(point_mm ? found : `${title} has no dose in ${structure}`);
  }

  async #goToMaximum({ key, hottest }) {
    const { point_mm } = await (await fetchOk(`${this.setup.spot_url}&of=${key}&hottest=${hottest}`)).json();
    const { title } = this.#entry(key);
    await this.ready;
    await this.#goTo(point_mm ?? this.scene.pointMm, key);
    this.#say(point_mm ? `The maximum of ${title} lies in this voxel` : `${title} has no dose in the body`);
  }

  async #goToIncrease({ at, of, against }) {
    await this.ready;
    this.state.set({ view: "difference", of, against });
    await this.#goTo(at.split("_").map(Number));
    this.#say("The largest increase outside the targets lies here");
  }

  #goToStructure(name) {
    this.#reveal(name);
    this.scene.goTo(this.#centreOf(name));
  }

  #centreOf(name) {
    return this.scene.anatomy.structures.find((structure) => structure.name === name)?.centre_mm ?? this.scene.pointMm;
  }

  #reveal(name) {
    const place = String(this.setup.structures.findIndex((structure) => structure.name === name));
    if (!this.state.show.includes(place)) this.state.set({ show: [...this.state.show, place].sort((a, b) => a - b) });
  }
}
