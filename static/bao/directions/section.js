// The comparison's beams in space: the patient with one plan's beams, and the search's map.

import { readJson } from "../plot.js";
import { DirectionMap } from "./map.js";
import { PatientView } from "./patient.js";

/** `anatomy` gives a promise of what the slice viewer has loaded. */
export function showDirections(anatomy, state, shownStructures) {
  const { plans, targets, maps } = readJson("directions-setup");
  const root = document.getElementById("patient-view");
  if (Object.keys(maps).length) {
    const map = new DirectionMap(document.getElementById("direction-map"));
    state.watch(["fluence"], () => {
      const key = state.fluence in maps ? state.fluence : Object.keys(maps)[0];
      map.show(maps[key].map);
      document.getElementById("mapped-plan").textContent = maps[key].title;
    });
  }

  async function start() {
    const view = new PatientView(root, await anatomy());
    state.watch(["fluence", "show"], () => view.show(plans[state.fluence], shownStructures().map(({ name }) => name), targets));
  }

  // The surfaces take a moment to find, which the slices further up should not wait for.
  const observer = new IntersectionObserver((sightings) => {
    if (!sightings.some(({ isIntersecting }) => isIntersecting)) return;
    observer.disconnect();
    start().catch(() => (root.querySelector(".caption").textContent = "This could not be loaded. Reload the page to try again."));
  });
  observer.observe(root);
}
