// The comparison page: one state, which the viewer, the DVHs and the fluence maps all follow.

import "./dial.js";
import { showDirections } from "./directions/section.js";
import { showDvh } from "./dvh.js";
import { showFluence } from "./fluence.js";
import { loadPlotly, readJson } from "./plot.js";
import { ViewState, between, flag, oneOf, point, someOf } from "./view-state.js";
import { DoseViewer } from "./viewer/dose-viewer.js";
import { ZOOM_RANGE } from "./viewer/scene.js";
import { PLANES } from "./viewer/volumes.js";

const setup = readJson("comparison-setup");
const keys = setup.entries.map(({ key }) => key);
const planKeys = setup.entries.filter((entry) => entry.beams_url).map(({ key }) => key);
// By place and not by name, since an address gets into histories and logs.
const places = setup.structures.map((_, place) => String(place));

const state = new ViewState({
  view: oneOf(keys.length > 1 ? ["both", "difference", "one"] : ["one"]),
  of: oneOf(keys, setup.challenger),
  against: oneOf(keys, setup.baseline),
  plane: oneOf(Object.keys(PLANES)),
  at: point(),
  zoom: between(...ZOOM_RANGE, 1),
  window: oneOf(Object.keys(setup.windows)),
  wash: flag(true),
  floor: between(0, setup.scale.most_gy, setup.scale.floor_gy),
  lines: flag(false),
  arrows: flag(true),
  show: someOf(places, places.filter((place) => setup.structures[place].is_shown)),
  curves: someOf(keys),
  volume: oneOf(["pct", "cc"]),
  fluence: oneOf(planKeys, planKeys.includes(setup.challenger) ? setup.challenger : planKeys[0]),
});
const shownStructures = () => state.show.map((place) => setup.structures[place]);

state.bindControls();
state.bindList("curves", document.getElementById("dvh-plans"));
for (const list of document.querySelectorAll(".structure-switches")) state.bindList("show", list);

document.getElementById("baseline")?.addEventListener("change", ({ target }) => {
  const { address } = state;
  address.searchParams.set("baseline", target.value);
  for (const name of ["of", "against"]) address.searchParams.delete(name);
  address.hash = "goals";
  location.assign(address);
});

// The report's slices go through the crosshair.
const report = document.getElementById("report");
state.watch(["at"], () => {
  if (!report || !state.at) return;
  const url = new URL(report.href);
  url.searchParams.set("at", state.address.searchParams.get("at"));
  report.href = url;
});

const sectionLinks = [...document.querySelectorAll(".sections a")];
addEventListener("scroll", () => {
  const isReached = ({ hash }) => {
    const { top, height } = document.querySelector(hash).getBoundingClientRect();
    return height && top < innerHeight / 3;
  };
  const current = sectionLinks.findLast(isReached);
  for (const link of sectionLinks) link.ariaCurrent = link === current ? "location" : null;
});

const viewer = new DoseViewer(document.getElementById("dose"), setup, state);
if (planKeys.length) {
  showDirections(() => viewer.ready.then(() => viewer.scene.anatomy), state, shownStructures);
  showFluence(setup, state, shownStructures);
}
await viewer.firstShown;
await loadPlotly();
showDvh(setup, state, shownStructures);
