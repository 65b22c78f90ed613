"""One five-beam plan at 5 mm, beside pyRadPlan with numba and SciPy. One thread each."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import one_plan, peer
from benchmarks.harness import THREE_PATIENTS, load, parser, show, show_machine
from optimizer.analysis.assess import assess
from optimizer.fmo.problem import build_problem


def rows(data: Path, name: str, python: Path) -> Iterator[list[str]]:
    case, intent = load(data, name)
    problem = build_problem(case, intent)
    ours = one_plan.measure(case, intent)
    theirs = peer.run(python, "plan", case, intent, problem, one_plan.BEAMS)

    def quality(dose_gy: np.ndarray) -> list[str]:
        top = intent.protocol.targets[0].name
        [target] = [s for s in assess(case, intent, dose_gy).structures if s.region == top]
        return [f"{target.metrics['D95%[Gy]']:.1f}", f"{problem.value(dose_gy):.0f}"]

    their_costs = np.array([theirs["fluence_s"], theirs["with_dose_s"], theirs["peak_kib"] / 1024])
    our_costs = np.array([ours.fluence_s, ours.with_dose_s, ours.peak_mib])
    their_work = (int(theirs["beamlets"]), case.body.voxels.size, int(theirs["iterations"]))
    our_work = (ours.beamlets, ours.voxels, ours.iterations)
    for side, (fluence_s, with_dose_s, mib), work, dose_gy in (
        ("pyRadPlan", their_costs, their_work, theirs["dose_gy"]),
        ("ours", our_costs, our_work, ours.dose_gy),
    ):
        costs = [f"{fluence_s:.2f}", f"{with_dose_s:.2f}", f"{mib:,.0f}"]
        yield [name, side, *costs, *(f"{count:,}" for count in work), *quality(dose_gy)]
    yield [name, "ratio", *(f"{ratio:.0f}" for ratio in their_costs / our_costs)]


def main() -> None:
    arguments = parser(__doc__, THREE_PATIENTS)
    peer.add_argument(arguments)
    given = arguments.parse_args()
    show_machine()
    show(
        "From the loaded case, with the protocol's own weights",
        [
            "Patient",
            "Side",
            "To fluence (s)",
            "With body dose (s)",
            "Peak (MiB)",
            "Beamlets",
            "Voxels",
            "Iterations",
            "D95 (Gy)",
            "Our objective",
        ],
        [row for name in given.patients for row in rows(given.data, name, given.peer_python)],
    )


if __name__ == "__main__":
    main()
