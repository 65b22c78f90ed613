// <anatomy-viewer src="…">: a patient's CT and contours in three planes, with no dose.
// templates/comparison/anatomy.html puts it on a page. `goTo(name)` goes to a structure.

import { element } from "../element.js";
import { Pane } from "./pane.js";
import { Scene } from "./scene.js";
import { PLANES, loadAnatomy } from "./volumes.js";

class AnatomyViewer extends HTMLElement {
  #wanted; // the structure last asked for, perhaps before the CT had come

  async connectedCallback() {
    const [status, windows] = [this.querySelector("[role=status]"), this.querySelector("select")];
    const chosenWindow = () => JSON.parse(windows.value);
    try {
      this.scene = new Scene(await loadAnatomy(this.getAttribute("src")), chosenWindow());
    } catch {
      status.textContent = "The CT could not be loaded. Reload the page to try again.";
      return;
    }
    const { scene } = this;
    const panes = Object.values(PLANES).map((plane) => new Pane(scene, plane).element);
    this.prepend(element("div", { class: "panes" }, ...panes));
    windows.addEventListener("change", () => scene.set({ window: chosenWindow() }));
    scene.addEventListener("change", () => {
      const point = scene.hoverMm ?? scene.pointMm;
      const hu = scene.anatomy.ct.at(point);
      const names = scene.structuresAt(point).map(({ name }) => name);
      status.textContent = hu === undefined ? "" : [`${hu} HU`, ...names].join(" · ");
    });
    scene.set({ shown: new Set(scene.anatomy.structures.map(({ name }) => name)) });
    this.goTo(this.#wanted);
  }

  goTo(name) {
    this.#wanted = name;
    const centreMm = this.scene?.anatomy.structures.find((s) => s.name === name)?.centre_mm;
    if (centreMm) this.scene.goTo(centreMm);
  }
}

customElements.define("anatomy-viewer", AnatomyViewer);
