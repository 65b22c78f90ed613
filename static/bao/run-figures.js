// The run page's figures, as plain data for Plotly.

import { formatFmo } from "./format.js";

const FMO_AXIS = "FMO value";

export const HYPERCUBE_LOOKS = {
  active: { title: "Active", colour: "#0b6fa4", symbol: "circle", glyph: "●" },
  taken_over: { title: "Taken over", colour: "#c2560a", symbol: "diamond", glyph: "◆" },
  converged: { title: "Converged", colour: "#176b42", symbol: "square", glyph: "■" },
  left: { title: "Search moved out", colour: "#7d8995", symbol: "x-thin-open", glyph: "×" },
};

/** From 0 to the largest of `extents`. A trace, as a shape would not count in the axes' ranges. */
function baselineLine(baseline, equispaced, extents, unit = "") {
  const value = baseline.fmo_value;
  return {
    name: `${equispaced.title}: ${formatFmo(value)}${unit}`,
    uid: "baseline",
    x: [0, Math.max(...extents)],
    y: [value, value],
    mode: "lines",
    line: { color: equispaced.colour, dash: equispaced.dash, width: 2 },
    hoverinfo: "skip",
  };
}

/** `searches` pairs each strategy's look with its `Search`. On an aim the values are in Gy. */
export function bestSoFarFigure(searches, baseline, equispaced, isOnAim) {
  const unit = isOnAim ? " Gy" : "";
  const lines = searches.map(([look, { best }]) => ({
    name: look.title,
    uid: look.name,
    x: [...best.x],
    y: [...best.y],
    mode: "lines+markers",
    line: { color: look.colour, dash: look.dash, width: 2.5, shape: "hv" },
    marker: {
      size: best.x.map((_, place) => (place === best.x.length - 1 ? 9 : 0)),
      opacity: 1,
      line: { width: 0 },
    },
    hovertemplate: `${look.title}: %{y:.2f}${unit} after %{x:,} evaluations<extra></extra>`,
  }));
  return {
    data: [
      baselineLine(baseline, equispaced, [100, ...lines.map((line) => line.x.at(-1) ?? 0)], unit),
      ...lines,
    ],
    layout: {
      showlegend: true,
      xaxis: { title: "Evaluations (beam sets scored)", rangemode: "tozero", tickformat: ",d" },
      yaxis: { title: isOnAim ? "Organs’ dose (Gy)" : FMO_AXIS },
    },
  };
}

/** One trace for many hypercubes' lines, with a gap after each: 220 traces would be slow. */
function paths(hypercubes, line) {
  const column = (pick) =>
    hypercubes.flatMap((cube) => [...cube.points.map((p) => pick(p, cube)), null]);
  return {
    x: column((point) => point.iteration),
    y: column((point) => point.value),
    customdata: column((_, cube) => cube.key),
    mode: "lines",
    line,
    showlegend: false,
    hovertemplate: "%{y:.2f} at iteration %{x}<extra></extra>",
  };
}

function statusTraces(status, hypercubes) {
  const { title, colour, symbol } = HYPERCUBE_LOOKS[status];
  const members = hypercubes.filter((cube) => cube.status === status);
  // A take-over lasts one iteration, so each stays marked where it happened.
  const marks = (status === "taken_over" ? hypercubes : members).flatMap((cube) =>
    (status === "taken_over" ? cube.points : cube.points.slice(-1))
      .filter((point) => point.status === status)
      .map((point) => ({ ...point, key: cube.key })),
  );
  const count = status === "taken_over" ? `${marks.length}×` : marks.length;
  return [
    {
      ...paths(members, { color: colour, width: 1 }),
      opacity: 0.5,
      legendgroup: status,
      uid: `${status}-lines`,
    },
    {
      name: `${title} (${count})`,
      uid: status,
      legendgroup: status,
      // A trace with no point would lose its place in the legend.
      x: [...marks.map((mark) => mark.iteration), null],
      y: [...marks.map((mark) => mark.value), null],
      customdata: marks.map((mark) => mark.key),
      mode: "markers",
      marker: { color: colour, symbol, size: 7 },
      hovertemplate: `${title}: %{y:.2f} at iteration %{x}<extra></extra>`,
    },
  ];
}

export function hypercubeFigure(hypercubes, selected, baseline, equispaced) {
  return {
    data: [
      ...Object.keys(HYPERCUBE_LOOKS).flatMap((status) => statusTraces(status, hypercubes)),
      { ...paths([selected], { color: "#1b2733", width: 3 }), name: "Selected", showlegend: true },
      baselineLine(baseline, equispaced, [
        10,
        ...hypercubes.map((cube) => cube.points.at(-1).iteration),
      ]),
    ],
    layout: {
      xaxis: { title: "Iteration", tickformat: "d" },
      yaxis: { title: "Best FMO value (log scale)", type: "log", minorloglabels: "complete" },
    },
  };
}

export function scanFigure({ chosen, candidates }, best, look) {
  const points = (list, name, marker) => ({
    name,
    x: list.map((candidate) => candidate.gantry_deg),
    y: list.map((candidate) => candidate.fmo_value),
    mode: "markers",
    marker,
    hovertemplate: `%{x}°: %{y:.2f}<extra>${name}</extra>`,
  });
  const bounds = candidates.filter((candidate) => candidate.is_upper_bound);
  const solved = candidates.filter((candidate) => !candidate.is_upper_bound);
  return {
    data: [
      points(solved, "Solved", { color: look.colour, size: 5 }),
      points(bounds, "Upper bound (solve cut short)", {
        color: "#7d8995",
        size: 6,
        symbol: "triangle-down-open",
      }),
      points(best ? [best] : [], "Best", { color: "#1b2733", size: 13, symbol: "star" }),
    ],
    layout: {
      showlegend: true,
      xaxis: {
        title: "Gantry angle of the added beam",
        range: [-3, 363],
        dtick: 45,
        ticksuffix: "°",
      },
      yaxis: { title: FMO_AXIS },
      shapes: chosen.map((angle, place) => ({
        type: "line",
        name: "Beams already chosen",
        showlegend: place === 0,
        legendgroup: "chosen",
        x0: angle,
        x1: angle,
        yref: "paper",
        y0: 0,
        y1: 1,
        line: { color: look.colour, width: 1, dash: "dot" },
      })),
    },
  };
}
