// A plan's fluence maps in beam's-eye view: u to the right and v upward, as the source sees them.

import { element } from "./element.js";
import { formatAngle } from "./format.js";
import { LeafPlayer, collimatorOf } from "./leaves.js";
import { onDark } from "./viewer/pane.js";
import { fetchOk } from "./viewer/volumes.js";

const MARGIN_MM = 18;

/** Half the width and height that hold every beam's field, so that all have one scale. */
function reachMm(beams) {
  const reach = (firstMm, count, stepMm) => Math.max(-firstMm, firstMm + (count - 1) * stepMm) + stepMm / 2 + MARGIN_MM;
  return [
    Math.max(...beams.map((beam) => reach(beam.first_u_mm, beam.weights[0].length, beam.beamlet_mm))),
    Math.max(...beams.map((beam) => reach(beam.first_v_mm, beam.weights.length, beam.beamlet_mm))),
  ];
}

function beamlets({ weights, first_u_mm, first_v_mm, beamlet_mm }, most) {
  const cell = (weight, row, column) =>
    element("rect", {
      x: first_u_mm + (column - 0.5) * beamlet_mm,
      y: first_v_mm + (row - 0.5) * beamlet_mm,
      width: beamlet_mm,
      height: beamlet_mm,
      fill: `hsl(0 0% ${100 * Math.sqrt(weight / most)}%)`, // or a few peaks leave the rest black
      "data-pct": Math.round((100 * weight) / most),
    });
  return weights.flatMap((line, row) => line.flatMap((weight, column) => (weight > 0 ? [cell(weight, row, column)] : [])));
}

function view(beam, structures, most, [u, v]) {
  const title = `Gantry ${formatAngle(beam.gantry_deg)}${beam.couch_deg ? `, couch ${formatAngle(beam.couch_deg)}` : ""}`;
  const outlines = structures
    .filter(({ name }) => Object.hasOwn(beam.outlines_mm, name))
    .map(({ name, colour }) => {
      const d = beam.outlines_mm[name].map((line) => `M${line.join("L")}Z`).join("");
      return element("path", { d, stroke: onDark(colour), "data-structure": name });
    });
  const drawing = element(
    "g",
    { transform: "scale(1 -1)" },
    element("g", { "shape-rendering": "crispEdges" }, ...beamlets(beam, most)),
    ...outlines,
    element("path", { d: "M-6,0H6M0,-6V6", stroke: "#ffd34d" }),
  );
  const peak = Math.round((100 * Math.max(...beam.weights.flat())) / most);
  const reading = element("small", {}, `peak ${peak} %`);
  const svg = element("svg", { viewBox: `${-u} ${-v} ${2 * u} ${2 * v}`, role: "img", "aria-label": `Fluence at ${title}` }, drawing);
  svg.addEventListener("pointermove", ({ target }) => (reading.textContent = `${target.dataset.pct ?? 0} % here`));
  svg.addEventListener("pointerleave", () => (reading.textContent = `peak ${peak} %`));
  const letters = Object.entries(beam.letters).map(([side, text]) => element("span", { class: `letter ${side}` }, text));
  const pane = element("div", { class: "pane" }, svg, ...letters);
  const caption = element("figcaption", { class: "row spread" }, element("strong", {}, title), reading);
  const figure = element("figure", {}, pane, caption);
  if (!beam.fields.length) return { figure };
  // In a layer of their own, or each frame would paint thousands of beamlets again.
  const { group, show } = collimatorOf(beam.fields);
  const meterset = element("small", { class: "meterset" });
  const layer = { class: "collimator", viewBox: svg.getAttribute("viewBox"), "aria-hidden": true };
  svg.after(element("svg", layer, group));
  figure.append(meterset);
  return { figure, move: (share) => meterset.replaceChildren(show(share)) };
}

export function showFluence({ entries }, state, shownStructures) {
  const section = document.getElementById("beams");
  const [views, status] = [".beam-views", "[role=status]"].map((part) => section.querySelector(part));
  const loaded = new Map();
  const player = new LeafPlayer(section);

  async function show() {
    const key = state.fluence;
    if (!loaded.has(key)) {
      views.replaceChildren();
      player.load([]);
      status.textContent = "Loading the beams…";
      try {
        loaded.set(key, (await (await fetchOk(entries.find((entry) => entry.key === key).beams_url)).json()).beams);
      } catch {
        status.textContent = "The beams could not be loaded. Reload the page to try again.";
        return;
      }
      if (key !== state.fluence) return;
    }
    const beams = loaded.get(key);
    const most = Math.max(...beams.map(({ weights }) => Math.max(...weights.flat()))) || 1;
    const drawn = beams.map((beam) => view(beam, shownStructures(), most, reachMm(beams)));
    const movers = drawn.flatMap(({ move }) => move ?? []);
    views.replaceChildren(...drawn.map(({ figure }) => figure));
    player.load(movers);
    const source = movers.length ? "The fluence that the leaves give" : `Beamlets of ${beams[0].beamlet_mm} mm`;
    status.textContent = `${source}; the cross is the isocentre.`;
  }

  // The outlines take the server a moment, which the slices further up should not wait for.
  const observer = new IntersectionObserver(
    (sightings) => {
      if (!sightings.some(({ isIntersecting }) => isIntersecting)) return;
      observer.disconnect();
      state.watch(["fluence", "show"], show);
    },
    { rootMargin: "600px" },
  );
  observer.observe(section);
}
