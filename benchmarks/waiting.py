"""How long a planner waits on a real `bao serve`: for a comparison, and for Cancel.

    python -m benchmarks.waiting [--patients pt_9]

The site is a throw-away one, driven through its API with the tests' helpers.
"""

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from optimizer.search.pool import available_cores
from tests.bao_site.served import Served
from tests.bao_site.visitor import BRIEF_SEARCH, Visitor, eventually

REPEATS = 3


def waits(admin: Visitor, patient_id: int) -> Iterator[tuple[str, float]]:
    """Each from the request until the API shows the result."""
    began = time.perf_counter()
    admin.finished(admin.start(patient_id, {}))
    yield "The default comparison, with tuning and robust check", time.perf_counter() - began

    run_id = admin.start(patient_id, {"strategies": ["multistart"]})
    eventually(lambda: any(step["best_value"] for step in admin.progress(run_id, "multistart")))
    began = time.perf_counter()
    admin.post(f"/runs/{run_id}/cancel")
    eventually(lambda: admin.progress(run_id, "multistart")[-1]["activity"] == "Finished")
    yield "Cancel, until the search has stopped", time.perf_counter() - began
    assert admin.ended(f"/runs/{run_id}")["plans"][-1]["search_stop"] == "cancelled"
    yield "Cancel, until its best plan is stored", time.perf_counter() - began


def show(admin: Visitor, file: Path) -> None:
    patient_id = admin.import_patient(file.read_bytes())
    # A first run may have to compile the kernels.
    admin.finished(admin.start(patient_id, BRIEF_SEARCH))
    seconds: dict[str, list[float]] = {}
    for _ in range(REPEATS):
        for label, wait_s in waits(admin, patient_id):
            seconds.setdefault(label, []).append(wait_s)
    rows = [
        [label, f"{statistics.median(each):.1f}", f"{max(each):.1f}"]
        for label, each in seconds.items()
    ]
    harness.show(f"{file.stem}, five beams of 5 mm", ["Wait", "Median (s)", "Longest (s)"], rows)


def main() -> None:
    given = harness.parser(__doc__, ["pt_9"]).parse_args()
    harness.show_machine()
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(Path(folder).resolve(), BAO_WORKERS=str(available_cores())) as site,
    ):
        admin = Visitor(site)
        admin.cancel_all()
        for name in given.patients:
            show(admin, harness.patient_file(given.data, name))


if __name__ == "__main__":
    main()
