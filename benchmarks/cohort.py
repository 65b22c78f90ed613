"""One cohort through the real queue, on one worker and then on two.

    python -m benchmarks.cohort [--patients pt_1 pt_9 pt_12 pt_22] [--beamlet-mm 5]

Each worker is a `bao worker` with one core, standing for a host. The site is a throw-away
`bao serve --no-workers`, driven through its API with the tests' helpers.
"""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks import harness
from tests.bao_site.served import Served, WorkerHost
from tests.bao_site.visitor import BRIEF_SEARCH, Visitor, eventually, outcome

PATIENTS = ("pt_1", "pt_9", "pt_12", "pt_22")
WORKER_COUNTS = (1, 2)

Runs = list[dict[str, Any]]


def import_patients(site: Served, admin: Visitor, files: list[Path]) -> list[int]:
    with WorkerHost(site.data, "--queue", "short"):
        admin.cancel_all()
        return [admin.import_patient(file.read_bytes()) for file in files]


def time_study(
    site: Served, admin: Visitor, study: dict[str, Any], worker_count: int
) -> tuple[float, Runs]:
    """From the request to the end of the last run, with workers that were up and idle."""
    with ExitStack() as stack:
        for _ in range(worker_count):
            stack.enter_context(WorkerHost(site.data, "--queue", "searches"))
        eventually(lambda: len(admin.get("/status")["workers"]) == worker_count)
        # A first run may have to compile the kernels.
        admin.finished(admin.start(study["patient_ids"][0], BRIEF_SEARCH))
        began = time.perf_counter()
        started = admin.post("/studies", json=study)
        while admin.get(f"/studies/{started['id']}")["status"] in ("queued", "running"):
            time.sleep(0.5)
        seconds = time.perf_counter() - began
    return seconds, [admin.finished(member["run_id"]) for member in started["members"]]


def show(results: dict[int, tuple[float, Runs]]) -> None:
    alone_s, alone = results[1]
    rows = []
    for count, (seconds, runs) in results.items():
        worked_s = sum(run["elapsed_s"] for run in runs)
        is_same = list(map(outcome, runs)) == list(map(outcome, alone))
        cells = [count, f"{seconds:.0f}", f"{alone_s / seconds:.2f}", f"{worked_s / len(runs):.1f}"]
        rows.append([*cells, f"{100 * worked_s / seconds / count:.0f}", "yes" if is_same else "NO"])
    headers = ["Workers", "Cohort (s)", "Speed-up", "A patient (s)", "Busy (%)", "Same plans"]
    harness.show(
        f"{len(alone)} patients, equispaced and exchange, one core a worker", headers, rows
    )


def main() -> None:
    parser = harness.parser(__doc__, PATIENTS)
    parser.add_argument("--beams", type=int, default=5)
    parser.add_argument("--beamlet-mm", type=float, default=5)
    given = parser.parse_args()
    harness.show_machine()
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(Path(folder).resolve(), options=["--no-workers"]) as site,
    ):
        admin = Visitor(site)
        files = [harness.patient_file(given.data, name) for name in given.patients]
        study = {
            "patient_ids": import_patients(site, admin, files),
            "settings": {"beam_count": given.beams, "beamlet_mm": given.beamlet_mm},
        }
        show({count: time_study(site, admin, study, count) for count in WORKER_COUNTS})


if __name__ == "__main__":
    main()
