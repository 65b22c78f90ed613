"""What following electrons and scatter costs: seven beams, beside the model of release 0.1.0."""

from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import best_seconds, load, parser, show, show_machine
from benchmarks.lung.patient import lung_patient
from optimizer.dose.engine import DoseEngine
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Effort
from optimizer.formats.machines import default_machine
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.regions import apply_protocol, choose_protocol
from optimizer.model.case import Case
from optimizer.model.constraints import equispaced
from optimizer.model.protocol import Intent

BEAMS = equispaced(7)
_ITERATIONS = 16


def lung_case(data: Path) -> tuple[Case, Intent]:
    case, _ = lung_patient(data)
    targets = {"GTV-1": 60.0}
    protocol = choose_protocol(case, shipped_protocols(), targets, margin_mm=5.0)
    return case, apply_protocol(case, protocol, targets, margin_mm=5.0)


def seconds(planner: Planner) -> tuple[float, float]:
    """Of an iteration, and of setting up one beam."""
    problem = planner.fluence_problem(BEAMS)
    weights = problem.solve(effort=Effort(0.0, 40)).weights
    solve_s = best_seconds(lambda: problem.solve(weights, Effort(0.0, _ITERATIONS)), 10)
    set_up_s = best_seconds(lambda: (planner.forget_beams(), planner.fluence_problem(BEAMS)), 2)
    return solve_s / (_ITERATIONS + 1), set_up_s / len(BEAMS)


def row(case: Case, intent: Intent) -> list[str]:
    make = partial(Planner, case, build_problem(case, intent), default_machine(), 5.0)
    with patch("optimizer.fmo.planner.DoseEngine", partial(DoseEngine, transport=None)):
        old = make()
    new = make()
    # In turns, as the machine's speed drifts.
    turns = [seconds(new) + seconds(old) for _ in range(3)]
    new_s, new_set_up_s, old_s, old_set_up_s = map(min, zip(*turns, strict=True))
    pairs = (new_s, old_s), (new_set_up_s, old_set_up_s)
    return [case.name, *(f"{1e3 * now:.2f} ms, {now / then:.2f} times" for now, then in pairs)]


def main() -> None:
    arguments = parser(__doc__, ["pt_9", "pt_22"]).parse_args()
    show_machine()
    cases = [lung_case(arguments.data), *(load(arguments.data, n) for n in arguments.patients)]
    show("Against the old model", ["", "An iteration", "A beam's set-up"], [row(*c) for c in cases])


if __name__ == "__main__":
    main()
