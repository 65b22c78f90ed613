"""The figures of docs/results.md and the clinical ones of docs/physics.md.

Reads what `bao study --json` printed for the ten OpenKBP patients.
"""

import json
from collections import Counter
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.harness import DESIGN_PATIENTS, HELD_OUT_PATIENTS, load, parser, patient_file, show
from optimizer.analysis.assess import assess
from optimizer.formats.dataset import load_dataset

Plans = dict[str, dict[str, dict[str, Any]]]
"""By patient and strategy."""

SEARCHES = ("iterative", "multistart", "exchange")
OPENKBP_METRICS = ("D99%[Gy]", "D0.1cc[Gy]", "Mean[Gy]")
"""The protocol's goals on these are the criteria of OpenKBP's authors."""
COVERED_PCT = 95


def show_decreases(plans: Plans) -> None:
    def row(label: str, names: tuple[str, ...]) -> list[str]:
        def mean(strategy: str, key: str) -> float:
            return fmean(plans[name][strategy][key] for name in names)

        lead = mean("exchange", "robust_decrease_pct") - mean("multistart", "robust_decrease_pct")
        return [
            label,
            *(
                f"{mean(each, 'robust_decrease_pct'):.1f} ({mean(each, 'decrease_pct'):.1f})"
                for each in SEARCHES
            ),
            f"{lead:+z.1f}",
            *(f"{mean(each, 'seconds'):.1f}" for each in SEARCHES),
            *(f"{mean(each, 'evaluations'):,.0f}" for each in SEARCHES[1:]),
        ]

    rows = []
    for title, names in ("Design half", DESIGN_PATIENTS), ("Held-out half", HELD_OUT_PATIENTS):
        rows += [*(row(name, (name,)) for name in names), row(f"**{title}**", names)]
    header = ["Patient", *SEARCHES, "Lead", *(f"{each} (s)" for each in SEARCHES)]
    header += [f"{each} (evaluations)" for each in SEARCHES[1:]]
    show("Robust (nominal) decrease in %", header, [*rows, row("**All ten**", tuple(plans))])


def show_limits(plans: Plans) -> None:
    rows = []
    for strategy in ("equispaced", *SEARCHES):
        cells = [strategy]
        for structure, metric, worst in (
            ("SpinalCord", "Max[Gy]", max),
            ("Brainstem", "Max[Gy]", max),
            ("PTV70", "D95%[Gy]", min),
        ):
            goals = [
                goal
                for by_strategy in plans.values()
                for goal in by_strategy[strategy]["goals"]
                if (goal["structure"], goal["metric"]) == (structure, metric)
            ]
            met = sum(goal["passed"] for goal in goals)
            cells.append(f"{met} of {len(goals)} ({worst(goal['value'] for goal in goals):.1f} Gy)")
        rows.append(cells)
    header = ["Plan", "Cord ≤ 45 Gy", "Brainstem ≤ 54 Gy", "PTV70 D95 ≥ 66.5 Gy"]
    show("Patients who meet each limit (the worst value)", header, rows)


def show_criteria(plans: Plans, data: Path) -> None:
    met: Counter[tuple[str, bool]] = Counter()
    judged: Counter[bool] = Counter()
    for name, by_strategy in plans.items():
        [reference] = load_dataset(patient_file(data, name)).reference_doses
        for goal in assess(*load(data, name), reference.dose).goals:
            if goal.metric not in OPENKBP_METRICS or goal.uncovered_pct > 100 - COVERED_PCT:
                continue
            is_target = goal.relation == ">="
            judged[is_target] += 1
            met["reference", is_target] += goal.margin >= 0
            for strategy, plan in by_strategy.items():
                by_goal = {(g["structure"], g["metric"]): g["passed"] for g in plan["goals"]}
                met[strategy, is_target] += by_goal[goal.structure, goal.metric]
    rows = [
        [
            side,
            *(f"{met[side, is_target]} of {judged[is_target]}" for is_target in (True, False)),
            f"{100 * (met[side, True] + met[side, False]) / judged.total():.0f} %",
        ]
        for side in ("reference", "equispaced", *SEARCHES)
    ]
    title = f"OpenKBP's criteria met, where the reference dose covers at least {COVERED_PCT} %"
    show(title, ["Plan", "Targets' D99", "Organs", "All"], rows)


def main() -> None:
    options = parser(__doc__, [*DESIGN_PATIENTS, *HELD_OUT_PATIENTS])
    options.add_argument("study", type=Path)
    given = options.parse_args()
    cases = {case["name"]: case["plans"] for case in json.loads(given.study.read_text())["cases"]}
    plans = {name: {plan["strategy"]: plan for plan in cases[name]} for name in given.patients}
    show_decreases(plans)
    show_limits(plans)
    show_criteria(plans, given.data)


if __name__ == "__main__":
    main()
