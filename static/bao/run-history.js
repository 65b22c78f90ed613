// A run's events, folded into what the page draws. It touches no element.

export class Search {
  stage = null;
  /** The latest `SearchAdvanced`. */
  advance = null;
  /** The best value against evaluations. */
  best = { x: [], y: [] };
  /** By quadrants: the latest state, and the best value against iterations. */
  hypercubes = new Map();
  /** One for each beam that iterative adds: those chosen before it, and its candidates. */
  scans = [];
  /** The non-coplanar search's latest map of directions. */
  map = null;
  /** Rises with every event, so that an unchanged figure is not drawn again. */
  revision = 0;

  add(detail) {
    this.revision += 1;
    if (detail.kind === "stage") this.stage = detail.stage;
    if (detail.kind === "advance") this.#addAdvance(detail);
    if (detail.kind === "hypercubes") this.#addHypercubes(detail);
    if (detail.kind === "directions") this.map = detail.map;
    if (detail.kind === "candidates") this.#addCandidates(detail);
  }

  #addAdvance(advance) {
    this.advance = advance;
    if (advance.best_value === null) return;
    this.best.x.push(advance.evaluations);
    this.best.y.push(advance.best_value);
  }

  #addHypercubes({ iteration, hypercubes }) {
    for (const state of hypercubes) {
      const key = state.quadrants.join("");
      const points = this.hypercubes.get(key)?.points ?? [];
      points.push({ iteration, value: state.best_value, status: state.status });
      this.hypercubes.set(key, { ...state, key, points });
    }
  }

  #addCandidates({ chosen_deg: chosen, candidates }) {
    if (this.scans.at(-1)?.chosen.length !== chosen.length)
      this.scans.push({ chosen, candidates: [] });
    this.scans.at(-1).candidates.push(...candidates);
  }
}

export class RunHistory {
  /** The latest event that names a stage. */
  stage = null;
  /** The beam count that the run works on, or last worked on. */
  beamCount = null;
  baselines = new Map();
  #searches = new Map();

  add(event) {
    const { strategy, beam_count: beamCount, detail } = event;
    if (detail.kind === "stage") this.stage = event;
    if (detail.kind === "baseline") this.baselines.set(detail.gantry_deg.length, detail);
    if (strategy === null) return;
    if (!["manual", "clinic"].includes(strategy)) this.beamCount = beamCount;
    this.search(strategy, beamCount).add(detail);
  }

  search(strategy, beamCount) {
    const key = `${strategy} ${beamCount}`;
    if (!this.#searches.has(key)) this.#searches.set(key, new Search());
    return this.#searches.get(key);
  }
}
