// The run page. Each poll brings the events past a cursor; this folds them in and redraws.
// What the reader picks lives in the address, so that a reload shows the same page.

import "./dial.js";
import { DirectionMap } from "./directions/map.js";
import { directionsOf, formatCount, formatDirections, formatDuration, formatFmo, formatGy, formatPercent, writeDirections } from "./format.js";
import { draw, readJson } from "./plot.js";
import { HYPERCUBE_LOOKS, bestSoFarFigure, hypercubeFigure, scanFigure } from "./run-figures.js";
import { RunHistory } from "./run-history.js";

const setup = readJson("run-setup");
const STAGE_WORDS = {
  preparing: "Preparing the case",
  tuning: setup.is_on_aim ? "Finding what equispaced beams can reach" : "Tuning the weights",
  searching: "Searching",
  finishing: "Checking the gain and computing the dose",
};
const NONE = "–";

const looks = setup.strategies;
const picks = new URLSearchParams(location.search);
const drawn = new Map();
let past = new RunHistory();
let run = { attempt: null, plans: [] };
let isDragging = false;
let directionMap;

const byId = (id) => document.getElementById(id);

function pick(name, value) {
  if (name === "beams") for (const stale of ["hypercube", "beam"]) picks.delete(stale);
  if (value === "") picks.delete(name);
  else picks.set(name, value);
  history.replaceState(null, "", picks.size ? `?${picks}` : location.pathname);
  render();
}

function fill(root, fields) {
  for (const [name, text] of Object.entries(fields)) {
    const element = root.querySelector(`[data-field=${name}]`);
    // Writing the same text again would drop the reader's selection of it.
    if (element.textContent !== text) element.textContent = text;
  }
}

function showAngles(root, beams) {
  root.querySelector("beam-dial").setAttribute("angles", writeDirections(beams));
  fill(root, { angles: formatDirections(beams) || "No angles yet" });
}

/** Show a section's figure, or its placeholder while `hasData` is false. */
function reveal(section, hasData) {
  section.querySelector(".empty").hidden = hasData;
  section.querySelector("[data-content]").hidden = !hasData;
  fill(section, {
    waiting: run.is_pending ? "Nothing to show yet." : "The run ended before this began.",
  });
  return hasData;
}

/** `view` names what the axes show, and `revision` the data. A new view resets the zoom. */
function redraw(element, view, revision, makeFigure) {
  const key = `${run.attempt} ${view} ${revision}`;
  if (drawn.get(element) === key) return;
  const isFirst = !drawn.has(element);
  drawn.set(element, key);
  const { data, layout } = makeFigure();
  draw(element, { data, layout: { ...layout, uirevision: view } });
  if (isFirst && element.dataset.picks) {
    element.on("plotly_click", ({ points }) => pick(element.dataset.picks, points[0].customdata));
  }
}

/** Make a row hold one button for each value, keeping those there so that clicks and focus hold. */
function buttonsFor(row, values) {
  while (row.children.length > values.length) row.lastChild.remove();
  return values.map((value, place) => {
    const button = row.children[place] ?? row.appendChild(document.createElement("button"));
    button.value = value;
    return button;
  });
}

function press(row, value) {
  for (const button of row.children)
    button.setAttribute("aria-pressed", button.value === `${value}`);
}

function shownBeamCount() {
  const picked = Number(picks.get("beams"));
  if (setup.beam_counts.includes(picked)) return picked;
  if (setup.beam_counts.length === 1) return setup.beam_counts[0];
  return (run.is_pending && past.beamCount) || run.default_beam_count;
}

function planTitle(strategy, count) {
  const beams = count > 1 ? "beams" : "beam";
  if (setup.is_on_aim && strategy === "equispaced") return `${count} equispaced ${beams}`;
  return `${looks[strategy].title}${strategy in setup.given ? "" : `, ${count} ${beams}`}`;
}

function renderProgress() {
  const { strategy, beam_count: count, detail } = past.stage ?? {};
  const where = strategy ? `${planTitle(strategy, count)}: ` : "";
  const hasNoSearch = detail?.stage === "searching" && !setup.searches.includes(strategy);
  const stage = hasNoSearch ? "Planning" : STAGE_WORDS[detail?.stage ?? "preparing"];
  byId("progress").hidden = !run.is_pending;
  byId("progress").querySelector("progress").value = run.fraction_done;
  fill(document, {
    stage:
      run.status === "queued"
        ? "Waiting for a worker"
        : where + (where ? stage.toLowerCase() : stage),
    percent: `${Math.floor(100 * run.fraction_done)} %`,
    elapsed: run.elapsed_s === null ? NONE : formatDuration(run.elapsed_s),
  });
}

function activity(search, plan) {
  if (plan) {
    const hasNoGain =
      !setup.is_on_aim && plan.strategy !== "equispaced" && plan.robust?.is_clear_gain === false;
    return plan.caveats.join(" ") || (hasNoGain ? "Done: no clear gain" : "Done");
  }
  if (!run.is_pending) return search.revision ? "Stopped without a plan" : "Not started";
  if (search.stage === "finishing") return STAGE_WORDS.finishing;
  return search.advance?.activity ?? (search.revision ? "Starting" : "Waiting");
}

function renderCard(card, shownCount) {
  const { strategy } = card.dataset;
  const count = setup.given[strategy]?.length ?? shownCount;
  const search = past.search(strategy, count);
  const plan = run.plans.find((p) => p.strategy === strategy && p.gantry_deg.length === count);
  const baseline = past.baselines.get(count);
  const known = strategy === "equispaced" ? baseline : null;
  const value = plan?.fmo_value ?? search.advance?.best_value ?? known?.fmo_value ?? null;
  const decrease =
    value !== null && baseline?.fmo_value ? 100 * (1 - value / baseline.fmo_value) : null;
  const isBaseline = strategy === "equispaced";
  const robust = isBaseline ? null : plan?.robust;
  const shown = (number, format) =>
    number === null || number === undefined ? NONE : format(number);
  const beams =
    directionsOf(plan?.gantry_deg, plan?.couch_deg) ??
    directionsOf(search.advance?.best_gantry_deg, search.advance?.best_couch_deg) ??
    directionsOf(known?.gantry_deg ?? search.scans.at(-1)?.chosen);
  showAngles(card, beams ?? setup.given[strategy] ?? []);
  fill(card, {
    activity: activity(search, plan),
    evaluations: shown(plan?.evaluations ?? search.advance?.evaluations, formatCount),
    seconds: shown(plan?.seconds ?? search.advance?.seconds, formatDuration),
  });
  if (setup.is_on_aim) {
    return fill(card, {
      robust: shown(value, formatGy),
      "robust-words": "to the organs, by priority",
      range: plan || value === null || isBaseline ? "" : "estimate",
      goals: plan?.goals ?? NONE,
    });
  }
  fill(card, {
    robust: robust?.mean ?? "",
    "robust-words": isBaseline ? "The baseline" : robust ? "penalty decrease" : "Penalty decrease",
    range: isBaseline
      ? ""
      : (robust?.range ?? (run.is_pending ? "after the search" : "not checked")),
    nominal: isBaseline ? NONE : shown(plan?.decrease_pct ?? decrease, formatPercent),
    value: shown(value, formatFmo),
  });
}

function renderBestSoFar(section, count) {
  const baseline = past.baselines.get(count);
  if (!reveal(section, Boolean(baseline))) return;
  const searches = setup.searches.map((name) => [looks[name], past.search(name, count)]);
  redraw(
    section.querySelector(".figure"),
    count,
    searches.map(([, search]) => search.revision),
    () => bestSoFarFigure(searches, baseline, looks.equispaced, setup.is_on_aim),
  );
}

function describeQuadrants({ quadrants }) {
  const counts = [0, 1, 2, 3].map((quadrant) => quadrants.filter((q) => q === quadrant).length);
  return `Beams per quadrant: ${counts.join(" · ")}`;
}

function renderHypercubes(section, count) {
  const search = past.search("multistart", count);
  const baseline = past.baselines.get(count);
  const cubes = [...search.hypercubes.values()];
  if (!reveal(section, Boolean(cubes.length && baseline))) return;
  const best = cubes.reduce((least, cube) => (cube.best_value < least.best_value ? cube : least));
  const selected = search.hypercubes.get(picks.get("hypercube")) ?? best;
  const row = section.querySelector(".hypercubes");
  buttonsFor(
    row,
    cubes.map((cube) => cube.key),
  ).forEach((button, place) => {
    const { title, colour, glyph } = HYPERCUBE_LOOKS[cubes[place].status];
    if (button.textContent !== glyph) button.textContent = glyph;
    button.style.color = colour;
    button.title = button.ariaLabel = `${describeQuadrants(cubes[place])}. ${title}.`;
  });
  press(row, selected.key);
  showAngles(section, directionsOf(selected.gantry_deg));
  const { title } = HYPERCUBE_LOOKS[selected.status];
  const step = ["active", "taken_over"].includes(selected.status)
    ? `, step ${selected.step_deg}°`
    : "";
  fill(section, {
    which: `Hypercube ${cubes.indexOf(selected) + 1} of ${cubes.length}${selected === best ? ", the best" : ""}`,
    quadrants: describeQuadrants(selected),
    state: `FMO value ${formatFmo(selected.best_value)} · ${title}${step}`,
  });
  section.querySelector("[data-follow]").hidden = !picks.has("hypercube");
  redraw(section.querySelector(".figure"), count, [search.revision, selected.key], () =>
    hypercubeFigure(cubes, selected, baseline, looks.equispaced),
  );
}

function renderScans(section, count) {
  const { scans } = past.search("iterative", count);
  if (!reveal(section, scans.length > 0)) return;
  const numbers = scans.map((scan) => scan.chosen.length + 1);
  const scan = scans[numbers.indexOf(Number(picks.get("beam")))] ?? scans.at(-1);
  const number = scan.chosen.length + 1;
  const row = section.querySelector(".segments");
  for (const button of buttonsFor(row, numbers)) {
    if (button.textContent !== button.value) button.textContent = button.value;
  }
  press(row, number);
  const solved = scan.candidates.filter((candidate) => !candidate.is_upper_bound);
  const best = solved.reduce((least, c) => (c.fmo_value < least.fmo_value ? c : least), solved[0]);
  showAngles(section, directionsOf(best ? [...scan.chosen, best.gantry_deg] : scan.chosen));
  fill(section, {
    which: `Beam ${number} of ${count}`,
    state: best ? `Best: ${best.gantry_deg}°, FMO value ${formatFmo(best.fmo_value)}` : "",
    scanned: `${scan.candidates.length} candidates, ${scan.candidates.length - solved.length} cut short`,
  });
  redraw(section.querySelector(".figure"), `${count} ${number}`, scan.candidates.length, () =>
    scanFigure(scan, best, looks.iterative),
  );
}

function renderMap(section, count) {
  const { map } = past.search("noncoplanar", count);
  if (!reveal(section, Boolean(map))) return;
  directionMap ??= new DirectionMap(section);
  directionMap.show(map);
}

function render() {
  if (isDragging) return; // a redraw would break off the reader's zoom
  const count = shownBeamCount();
  const link = byId("to-comparison");
  if (link && picks.has("beams")) link.search = `?beams=${count}`;
  renderProgress();
  if (byId("beam-counts")) {
    press(byId("beam-counts"), count);
    byId("follow-run").hidden = !(run.is_pending && picks.has("beams"));
  }
  for (const card of document.querySelectorAll(".plan-card")) renderCard(card, count);
  const sections = {
    "best-so-far": renderBestSoFar,
    multistart: renderHypercubes,
    iterative: renderScans,
    "direction-map": renderMap,
  };
  for (const [id, renderSection] of Object.entries(sections)) {
    if (byId(id)) renderSection(byId(id), count);
  }
}

function takeNews() {
  const element = byId("run-news");
  if (!element) return;
  const { events, ...news } = readJson("run-news");
  element.remove();
  if (news.attempt !== run.attempt) past = new RunHistory();
  run = { ...run, ...news };
  for (const event of events) past.add(event);
  render();
}

document.addEventListener("click", ({ target }) => {
  const name = target.closest("button")?.closest("[data-pick]")?.dataset.pick;
  if (name) pick(name, target.value);
});
document.addEventListener(
  "pointerdown",
  ({ target, button }) => {
    isDragging = button === 0 && Boolean(target.closest(".figure"));
  },
  true,
);
for (const type of ["pointerup", "pointercancel"]) {
  document.addEventListener(
    type,
    () => {
      if (isDragging) setTimeout(render, 50);
      isDragging = false;
    },
    true,
  );
}
document.addEventListener("htmx:afterSwap", takeNews);
takeNews();
