"""The admin of a served site, who starts runs and follows them over HTTP."""

import time

import psycopg
import requests

from bao_site.config.environment import socket_dir
from optimizer.search.journal import PAGE_INTERVAL_S
from tests.bao_site.served import PATIENCE_S

SEARCH = {
    "strategies": ["equispaced", "iterative"],
    "beam_count": 2,
    "beamlet_mm": 10,
    "tune_weights": False,
}
"""For the patient of tests/planning/datasets.py: a plan, and then a search of a second or two."""
LONG_SEARCH = SEARCH | {"strategies": ["multistart"], "beam_count": 9, "beamlet_mm": 5}
BRIEF_SEARCH = SEARCH | {"strategies": ["exchange"], "beam_count": 1, "max_evaluations": 1}


def eventually(answer, timeout_s=PATIENCE_S):
    """The first answer that is true. It is asked for seldom enough to leave the site its cores."""
    deadline = time.monotonic() + timeout_s
    while not (found := answer()):
        assert time.monotonic() < deadline, f"Still not so after {timeout_s} s."
        time.sleep(0.1)
    return found


def outcome(run):
    """All that a run's plans say, but for their ids and times."""
    incidental = ("id", "run_id", "seconds")
    return [{key: plan[key] for key in plan if key not in incidental} for plan in run["plans"]]


class Visitor:
    def __init__(self, site, database_url=None):
        self._url = site.url
        self._database_url = database_url or f"postgresql://bao@/bao?host={socket_dir(site.data)}"
        self._session = requests.Session()
        self._session.trust_env = False
        self._session.headers["Connection"] = "close"  # the site may be restarted at any time
        self.page("/login/")
        self.send("/login/", data={"username": "admin", "password": site.password})

    def page(self, path):
        return self._get(path).text

    def poll(self, path):
        """The part of a page that renews itself."""
        return self._get(path, {"HX-Request": "true"}).text

    def get(self, path):
        return self._get(f"/api{path}").json()

    def send(self, path, **body):
        token = {"X-CSRFToken": self._session.cookies["csrftoken"]}
        return self._session.post(self._url + path, headers=token, timeout=PATIENCE_S, **body)

    def post(self, path, **body):
        response = self.send(f"/api{path}", **body)
        assert response.ok, response.text
        return response.json()

    def sql(self, query, *values):
        """For what no page shows."""
        with psycopg.connect(self._database_url) as connection:
            return connection.execute(query, values).fetchall()

    def ended(self, path, timeout_s=PATIENCE_S):
        eventually(lambda: self.get(path)["status"] not in ("queued", "running"), timeout_s)
        return self.get(path)

    def finished(self, run_id):
        run = self.ended(f"/runs/{run_id}")
        assert run["status"] == "finished", run["error"]
        return run

    def cancel_all(self):
        """A first start queues the phantom, whose import queues a long comparison."""
        self.ended("/uploads/1")
        for run in self.get("/runs")["items"]:
            self.post(f"/runs/{run['id']}/cancel")

    def import_patient(self, data):
        upload = self.post("/uploads", files={"file": ("patient.zip", data)})
        upload = self.ended(f"/uploads/{upload['id']}")
        assert upload["patient_id"], upload["error"]
        return upload["patient_id"]

    def start(self, patient_id, settings=SEARCH):
        return self.post("/runs", json={"patient_id": patient_id, "settings": settings})["id"]

    def wait_for_attempt(self, run_id, attempt, timeout_s=PATIENCE_S):
        eventually(lambda: self.get(f"/runs/{run_id}")["attempts"] >= attempt, timeout_s)

    def progress(self, run_id, strategy):
        """The rounds of a search that the run's present attempt has told of."""
        events = self.get(f"/runs/{run_id}/events?limit=500")["items"]
        details = (event["detail"] for event in events if event["strategy"] == strategy)
        return [detail for detail in details if detail["kind"] == "advance"]

    def start_to_checkpoint(self, patient_id, host):
        """A run in mid-search. Its pool is held up until a checkpoint is due, on any machine."""
        run_id = self.start(patient_id)
        eventually(lambda: self.progress(run_id, "iterative"))
        (child,) = host.wait_for_pool()
        child.suspend()
        time.sleep(PAGE_INTERVAL_S)
        child.resume()
        eventually(lambda: self.sql("SELECT FROM planning_checkpoint WHERE run_id = %s", run_id))
        return run_id

    def assert_resumed(self, run_id, undisturbed):
        run = self.finished(run_id)
        assert run["attempts"] == 2
        assert outcome(run) == outcome(undisturbed)
        # A search's clock goes on from its checkpoint, where a new search's would start at 0.
        assert self.progress(run_id, "iterative")[0]["seconds"] >= PAGE_INTERVAL_S
        assert not self.sql("SELECT FROM planning_checkpoint")

    def _get(self, path, headers=None):
        response = self._session.get(self._url + path, headers=headers, timeout=PATIENCE_S)
        assert response.ok, response.text
        return response
