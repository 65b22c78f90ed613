// How doses and their differences are coloured, and the legend that says so.

import { element } from "../element.js";
import { formatGy, formatSigned } from "../format.js";
import { palette } from "./layers.js";

const DIFFERENCE_RANGES_GY = [1, 2, 5, 10, 20, 50];

function look(stops, leastGy, mostGy, { floorGy, levelsGy, opacity }, state) {
  const colours = palette(stops);
  const colourOf = (gy) => `rgb(${colours[Math.round((255 * (gy - leastGy)) / (mostGy - leastGy))]})`;
  const lines = state.lines ? levelsGy.map((gy) => ({ gy, colour: colourOf(gy) })) : [];
  return { stops, colours, leastGy, mostGy, floorGy, lines, opacity: state.wash ? opacity : 0 };
}

export function doseLook({ dose_colours, scale }, state) {
  const rest = { floorGy: state.floor, levelsGy: scale.levels_gy, opacity: 0.5 };
  return look(dose_colours, 0, scale.most_gy, rest, state);
}

/** Its range is about a quarter of the prescription; the least tenth is left clear. */
export function differenceLook({ difference_colours, scale }, state) {
  const mostGy = DIFFERENCE_RANGES_GY.find((gy) => gy >= scale.most_gy / 4) ?? DIFFERENCE_RANGES_GY.at(-1);
  const levelsGy = [0.5, 0.25, -0.25, -0.5].map((share) => share * mostGy);
  return look(difference_colours, -mostGy, mostGy, { floorGy: mostGy / 10, levelsGy, opacity: 0.62 }, state);
}

export function washLegend({ stops, leastGy, mostGy, floorGy, opacity }) {
  const plain = (gy) => formatSigned(gy).replace(/\.0$/, "");
  const percent = (gy) => (100 * (gy - leastGy)) / (mostGy - leastGy);
  const stepGy = [0.5, 1, 2, 5, 10, 20, 50].find((gy) => (mostGy - leastGy) / gy <= 8) ?? 100;
  const ticksGy = Array.from({ length: 9 }, (_, n) => (Math.ceil(leastGy / stepGy) + n) * stepGy).filter((gy) => gy <= mostGy);
  const clearFrom = percent(Math.max(-floorGy, leastGy));
  const ramp = element(
    "span",
    { class: "scale", style: `--stops: ${stops}` },
    element("i", { style: `left: ${clearFrom}%; width: ${percent(floorGy) - clearFrom}%` }),
    ...ticksGy.map((gy) => element("span", { style: `left: ${percent(gy)}%` }, plain(gy))),
  );
  return [element("span", { class: "unknown" }, "Dose unknown"), ...(opacity ? [ramp, element("span", {}, "Gy")] : [])];
}

export function linesLegend({ lines }) {
  return lines.map(({ gy, colour }) => element("span", { class: "level", style: `--colour: ${colour}` }, formatGy(gy)));
}
