"""Readers who poll and page on a real `bao serve`, while a search takes every core.

    python -m benchmarks.load [--readers 50] [--seconds 40] [--patients pt_9]

Each reader has a run's page open, which polls as often as the site asks, and opens another
page every ten seconds on average; a comparison brings its CT and two doses. The site is a
throw-away one on loopback. It exits 1 if any request failed.
"""

import html
import os
import random
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bao_site.launch.installation import set_up_django
from benchmarks import harness
from optimizer.model.settings import COPLANAR_SEARCHES, Settings
from optimizer.search.pool import available_cores
from tests.bao_site.served import Served, WorkerHost

if TYPE_CHECKING:
    from planning.models import Run

PATIENTS, PLANS = 1000, 10_000
PAGE_EVERY_S = ARRIVALS_S = 10
IDLE_ROUNDS, IDLE_POLLS_PER_PAGE = 5, 3
KINDS = ("poll", "page", "volume")


@dataclass(frozen=True)
class Answer:
    kind: str
    ms: float
    is_error: bool


class Tab:
    """One connection of a reader's browser."""

    def __init__(self, port: int, session: str) -> None:
        self.answers: list[Answer] = []
        self._site = HTTPConnection("127.0.0.1", port, timeout=30)
        self._headers = {"Cookie": f"sessionid={session}", "Accept-Encoding": "gzip"}
        self._next_poll = ""

    def close(self) -> None:
        self._site.close()

    def open(self, path: str) -> float:
        """Gives the seconds until the next page."""
        page = self._get("page", path)
        anatomy = re.findall(r'"anatomy_url": "(.*?)"', page)
        for volume in anatomy + re.findall(r'"dose_url": "(.*?)"', page)[:2]:
            self._get("volume", volume.replace(r"\u0026", "&"))
        return PAGE_EVERY_S

    def poll(self, run_id: int) -> float:
        """Goes on from its cursor, as the page does. Gives the seconds until the next poll."""
        text = self._get("poll", self._next_poll or f"/runs/{run_id}/progress/")
        if found := re.search(r'hx-get="(/runs/\d+/progress/.*?)" hx-trigger="(.*?)"', text):
            self._next_poll = html.unescape(found[1])
            return 0 if found[2] == "load" else float(found[2].removeprefix("every ").rstrip("s"))
        return 1

    def _get(self, kind: str, path: str) -> str:
        headers = self._headers | ({"HX-Request": "true"} if kind == "poll" else {})
        began = time.perf_counter()
        try:
            self._site.request("GET", path, headers=headers)
            response = self._site.getresponse()
            body, is_error = response.read(), response.status >= 300
        except (OSError, HTTPException):
            self._site.close()
            body, is_error = b"", True
        self.answers.append(Answer(kind, 1000 * (time.perf_counter() - began), is_error))
        return "" if kind == "volume" else body.decode()


@dataclass(frozen=True)
class Crowd:
    port: int
    sessions: list[str]
    pages: list[str]
    run_id: int
    """The run that all of them watch."""

    def one_at_a_time(self, rounds: int) -> list[Answer]:
        with closing(Tab(self.port, self.sessions[0])) as tab:
            for path in self.pages * rounds:
                tab.open(path)
                for _ in range(IDLE_POLLS_PER_PAGE):
                    tab.poll(self.run_id)
            return tab.answers

    def at_once(self, seconds: float) -> list[Answer]:
        def repeat(seed: int, session: str, act: Callable[[Tab, random.Random], float]) -> Tab:
            chance = random.Random(seed)  # noqa: S311
            due = time.monotonic() + chance.uniform(0, ARRIVALS_S)
            with closing(Tab(self.port, session)) as tab:
                while max(due, time.monotonic()) < end:
                    time.sleep(max(0, due - time.monotonic()))
                    due += act(tab, chance) * chance.uniform(0.5, 1.5)  # however late the answer
            return tab

        habits = [
            lambda tab, _: tab.poll(self.run_id),
            lambda tab, chance: tab.open(chance.choice(self.pages)),
        ]
        roles = list(product(self.sessions, habits))
        end = time.monotonic() + seconds
        with ThreadPoolExecutor(len(roles)) as threads:
            tabs = [threads.submit(repeat, seed, *role) for seed, role in enumerate(roles)]
        return [answer for tab in tabs for answer in tab.result().answers]


def fill(file: Path, readers: int) -> tuple["Run", list[str], list[str]]:
    """Gives a long search that is queued, the readers' sessions, and the pages that they open."""
    # These need Django set up.
    from django.contrib.auth.models import User
    from django.test import Client

    from planning.models import Upload
    from planning.runs.queueing import start_run
    from tests.planning.compared import plan_now
    from tests.planning.crowd import multiply
    from tests.planning.rows import import_now

    Upload.objects.filter(is_phantom=True).delete()  # its comparison would run first
    patient = import_now(file.read_bytes(), User.objects.get()).patient
    planned = plan_now(patient, angles=(20, 100, 160, 220, 300), beamlet_mm=10)[0].run
    multiply(planned, patient_count=PATIENTS, plan_count=PLANS)
    sessions = []
    for number in range(readers):
        reader, client = User.objects.create_user(f"reader{number}"), Client()
        patient.team.memberships.create(user=reader, roles=["clinician"])
        client.force_login(reader)
        sessions.append(client.cookies["sessionid"].value)
    search = start_run(patient, Settings(("equispaced", *COPLANAR_SEARCHES)), user=None)
    pages = ["/", "/?page=20", "/?q=copy", f"/runs/{planned.pk}/comparison/"]
    return search, sessions, [*pages, patient.get_absolute_url(), search.get_absolute_url()]


def measure(site: Served, file: Path, readers: int, seconds: float) -> dict[str, list[Answer]]:
    """The site has no worker at first, so the run that is watched waits until it is given one."""
    run, sessions, pages = fill(file, readers)
    crowd = Crowd(site.port, sessions, pages, run.pk)
    crowd.one_at_a_time(rounds=1)  # fills the caches
    phases = {
        "One reader, no search": crowd.one_at_a_time(IDLE_ROUNDS),
        f"{readers} readers, no search": crowd.at_once(seconds / 2),
    }
    with WorkerHost(site.data, BAO_WORKERS=str(available_cores())) as workers:
        workers.wait_for_pool()
        phases[f"{readers} readers, a search"] = crowd.at_once(seconds)
        run.refresh_from_db()
        assert run.is_pending, "The search ended before the load did; give fewer --seconds."
    return phases


def table(phases: dict[str, list[Answer]]) -> Iterator[list[object]]:
    idle_ms: dict[str, np.ndarray] = {}
    for phase, answers in phases.items():
        for kind in ("all", *KINDS):
            if chosen := [answer for answer in answers if kind in ("all", answer.kind)]:
                ms = np.percentile([answer.ms for answer in chosen], [50, 95])
                ratios = ms / idle_ms.setdefault(kind, ms)
                counts = len(chosen), sum(answer.is_error for answer in chosen)
                yield [phase, kind, *counts, *map(round, ms), *(f"{each:.1f}" for each in ratios)]


def main() -> None:
    parser = harness.parser(__doc__, ["pt_9"])
    parser.add_argument("--readers", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=40, help="of load during the search")
    arguments = parser.parse_args()
    file = harness.patient_file(arguments.data, arguments.patients[0])
    harness.show_machine()
    for variable in [name for name in os.environ if name.startswith(("BAO_", "DATABASE_URL"))]:
        del os.environ[variable]  # so that no real installation is reached
    with tempfile.TemporaryDirectory() as data, Served(data, options=["--no-workers"]) as site:
        os.environ["BAO_DATA_DIR"] = data
        set_up_django()
        phases = measure(site, file, arguments.readers, arguments.seconds)
    headers = [
        "Load",
        "Requests",
        "Count",
        "Errors",
        "p50 ms",
        "p95 ms",
        "p50 / idle",
        "p95 / idle",
    ]
    harness.show("The guide is no error, and a p95 of all under 500 ms", headers, table(phases))
    sys.exit(any(answer.is_error for answers in phases.values() for answer in answers))


if __name__ == "__main__":
    main()
