"""How long a what-if plan takes on a real `bao serve`, beside the same in another checkout.

    python -m benchmarks.what_if [--against CHECKOUT] [--patients pt_9] [--recommend]

Each wait is from the request until the API shows the finished run, robust check included; or
until the page shows the new plan's doses. The sites take turns, and the checkout runs in this
environment.
"""

import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks import harness
from optimizer.search.pool import available_cores
from tests.bao_site.served import Served
from tests.bao_site.visitor import Visitor, eventually

HERE = "this tree"
ANGLES_DEG = (20, 100, 160, 220, 300)


def opened(stack: ExitStack, **variables: str) -> Visitor:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
    site = stack.enter_context(Served(folder, BAO_WORKERS=str(available_cores()), **variables))
    admin = Visitor(site)
    admin.cancel_all()
    return admin


def first_plan(admin: Visitor, file: Path, **settings: object) -> int:
    """The search is cut short: its length is no part of a what-if."""
    settings |= {"beam_count": len(ANGLES_DEG), "max_evaluations": 5}
    run_id = admin.start(admin.import_patient(file.read_bytes()), settings)
    admin.ended(f"/runs/{run_id}", timeout_s=900)  # It may have to compile the kernels.
    return admin.finished(run_id)["plans"][-1]["id"]


def wait_s(admin: Visitor, plan_id: int, turn_deg: int) -> float:
    body = {"gantry_deg": [angle + turn_deg for angle in ANGLES_DEG]}
    began = time.perf_counter()
    run = admin.finished(admin.post(f"/plans/{plan_id}/what-if", json=body)["run"]["id"])
    assert run["plans"][0]["robust_decrease_pct"] is not None
    return time.perf_counter() - began


def preview_s(admin: Visitor, plan_id: int, turn_deg: int) -> float:
    body = {"gantry_deg": [angle + turn_deg for angle in ANGLES_DEG]}
    began = time.perf_counter()
    run_id = admin.post(f"/plans/{plan_id}/what-if", json=body)["run"]["id"]
    eventually(lambda: "Goals met" in admin.poll(f"/plans/{plan_id}/what-if/?run={run_id}"))
    seconds = time.perf_counter() - began
    admin.finished(run_id)
    return seconds


def show(name: str, plans: dict[str, tuple[Visitor, int]], repeats: int) -> None:
    waits_s: dict[str, list[float]] = defaultdict(list)
    for turn_deg in range(repeats):
        for label, (admin, plan_id) in plans.items():
            waits_s[label].append(wait_s(admin, plan_id, turn_deg))
            if label.startswith(HERE):
                waits_s[f"{label}, doses shown"].append(preview_s(admin, plan_id, turn_deg))
    base_s = statistics.median(next(iter(waits_s.values())))
    rows = [
        [label, *(f"{x:.2f}" for x in (each[0], median_s, max(each), median_s / base_s))]
        for label, each in waits_s.items()
        for median_s in [statistics.median(each)]
    ]
    headers = ["Site", "First (s)", "Median (s)", "Longest (s)", "Median over the first row's"]
    harness.show(f"{name}, five beams of 5 mm", headers, rows)


def main() -> None:
    parser = harness.parser(__doc__, ["pt_9"])
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    parser.add_argument("--recommend", action="store_true", help="also on a recommendation here")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    if given.against and not (given.against / "bao_site").is_dir():
        parser.error(f"{given.against} is no checkout of BAO Planner")
    harness.show_machine()
    with ExitStack() as stack:
        sites = {}
        if given.against:
            sites[str(given.against)] = opened(stack, PYTHONPATH=str(given.against.resolve()))
        sites[HERE] = here = opened(stack)
        for name in given.patients:
            file = harness.patient_file(given.data, name)
            plans = {label: (admin, first_plan(admin, file)) for label, admin in sites.items()}
            if given.recommend:
                plans[f"{HERE}, recommendation"] = here, first_plan(here, file, recommend=True)
            show(name, plans, given.repeats)


if __name__ == "__main__":
    main()
