// The DVHs, their goal markers and the table of values read from them.

import { element } from "./element.js";
import { formatGy } from "./format.js";
import { asText, draw } from "./plot.js";

/** The share in % that gets at least this dose. */
function volumePctAt({ step_gy, volume_pct }, gy) {
  const step = Math.floor(gy / step_gy);
  const [from, to] = [volume_pct[step] ?? 0, volume_pct[step + 1] ?? 0];
  return from + (to - from) * (gy / step_gy - step);
}

/** The highest dose that at least this share gets; NaN where the structure is not so large. */
function doseGyAt({ step_gy, volume_pct }, pct) {
  const step = volume_pct.findLastIndex((each) => each >= pct && each > 0);
  if (step < 0) return NaN;
  const [from, to] = [volume_pct[step], volume_pct[step + 1]];
  return (step + (from - pct) / (from - to)) * step_gy;
}

export function showDvh({ dvh, entries }, state, shownStructures) {
  const [figure, readout] = ["dvh", "dvh-readout"].map((id) => document.getElementById(id));
  const [doseInput, volumeInput] = readout.querySelectorAll("input");
  const mostGy = Math.max(...dvh.curves.map((c) => c.volume_pct.length * c.step_gy), ...dvh.markers.map((m) => m.dose_gy + 1));
  const unit = () => (state.volume === "cc" ? "cc" : "%");
  const perPct = (curve) => (state.volume === "cc" ? curve.volume_cc / 100 : 1);
  const shownEntries = () => entries.filter(({ key }) => state.curves.includes(key));
  const curveOf = (name, key) => dvh.curves.find((c) => c.structure === name && (!key || c.key === key));

  function line({ name, colour }, { key, title, dash }) {
    const curve = curveOf(name, key);
    const doubt = curve.uncovered_pct ? " (partly unknown)" : "";
    return {
      name: asText(`${name}, ${title}${doubt}`),
      x0: 0,
      dx: curve.step_gy,
      y: curve.volume_pct.map((pct) => pct * perPct(curve)),
      mode: "lines",
      line: { color: colour, dash, width: 1.7 },
      hovertemplate: `%{fullData.name}<br>%{y:.1f} ${unit()} gets %{x} Gy or more<extra></extra>`,
    };
  }

  function markers({ name, colour }) {
    const goals = dvh.markers.filter(({ structure }) => structure === name);
    return {
      x: goals.map((goal) => goal.dose_gy),
      y: goals.map((goal) => goal.volume_pct * perPct(curveOf(name))),
      text: goals.map((goal) => asText(`Goal of ${name}: ${goal.text}`)),
      mode: "markers",
      cliponaxis: false,
      marker: {
        symbol: goals.map((goal) => (goal.is_upper ? "triangle-down" : "triangle-up")),
        color: colour,
        size: 12,
        line: { color: "#fff", width: 1 },
      },
      hovertemplate: "%{text}<extra></extra>",
    };
  }

  function drawFigure() {
    const structures = shownStructures();
    const lines = shownEntries().flatMap((entry) => structures.map((structure) => line(structure, entry)));
    const most = Math.max(...structures.map(({ name }) => 100 * perPct(curveOf(name))), 1);
    const spikes = { showspikes: true, spikethickness: 1, spikedash: "dot", spikecolor: "#8794a1" };
    const layout = {
      showlegend: false,
      uirevision: state.volume,
      xaxis: { title: "Dose (Gy)", range: [0, mostGy], ...spikes },
      yaxis: { title: `Volume (${unit()})`, range: [0, 1.02 * most], ...spikes },
    };
    return draw(figure, { data: [...lines, ...structures.map(markers)], layout });
  }

  function fillTable() {
    const [gy, volume] = [doseInput.valueAsNumber, volumeInput.valueAsNumber];
    const number = (tag, text, attributes) => element(tag, { class: "number", ...attributes }, text);
    const cells = (curve) => {
      const atLeast = curve.uncovered_pct ? "≥ " : "";
      const doseGy = volume >= 0 ? doseGyAt(curve, volume / perPct(curve)) : NaN;
      return [
        gy >= 0 ? `${atLeast}${(volumePctAt(curve, gy) * perPct(curve)).toFixed(1)} ${unit()}` : "–",
        Number.isNaN(doseGy) ? "–" : atLeast + formatGy(doseGy),
      ].map((text) => number("td", text));
    };
    const metrics = [gy >= 0 ? `V${gy}Gy` : "V", volume >= 0 ? `D${volume}${unit()}` : "D"];
    const row = ({ name, colour }) =>
      element(
        "tr",
        {},
        element("th", { scope: "row" }, element("span", { class: "swatch", style: `background: ${colour}` }), name),
        ...shownEntries().flatMap(({ key }) => cells(curveOf(name, key))),
      );
    readout.querySelector("[data-unit]").textContent = unit();
    readout.querySelector("table").replaceChildren(
      element(
        "thead",
        {},
        element("tr", {}, element("th", { rowspan: 2 }, "Structure"), ...shownEntries().map(({ title }) => number("th", title, { colspan: 2 }))),
        element("tr", {}, ...shownEntries().flatMap(() => metrics.map((metric) => number("th", metric)))),
      ),
      element("tbody", {}, ...shownStructures().map(row)),
    );
  }

  state.watch(["show", "curves", "volume"], () => {
    drawFigure();
    fillTable();
  });
  readout.addEventListener("input", fillTable);
  figure.on("plotly_click", ({ points: [{ x, y }] }) => {
    [doseInput.value, volumeInput.value] = [x, y].map((value) => Number(value.toFixed(2)));
    readout.open = true;
    fillTable();
  });
}
