"""A site and its workers when database connections or disk space run out."""

from contextlib import ExitStack, contextmanager, suppress

import psycopg
import pytest

from planning.jobs.health import WORKER_CONNECTIONS
from planning.jobs.status import DISK_FULL
from tests.bao_site.served import Served, WorkerHost
from tests.bao_site.visitor import BRIEF_SEARCH, Visitor, eventually
from tests.planning.datasets import dicom_files, patient_zip, zipped
from tests.support.servers import Postgres

HEALTHY = (200, {"ready": True, "missing": []})
NO_SPACE = (503, {"ready": False, "missing": ["disk space"]})


class _SmallPostgres(Postgres):
    def _command(self):
        return [*super()._command(), "--max_connections=25"]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with _SmallPostgres() as server:
        storage = str(tmp_path_factory.mktemp("storage"))
        yield {"DATABASE_URL": server.new_database(), "BAO_STORAGE": storage, "BAO_LEASE_S": "3"}


@pytest.fixture(scope="module")
def site(shared, tmp_path_factory):
    with Served(tmp_path_factory.mktemp("site"), **shared) as site:
        yield site


@pytest.fixture(scope="module")
def admin(site, shared):
    admin = Visitor(site, shared["DATABASE_URL"])
    admin.cancel_all()
    return admin


@pytest.fixture(scope="module")
def patient(admin):
    return admin.import_patient(patient_zip())


@contextmanager
def all_connections_taken(url):
    with ExitStack() as held:
        with suppress(psycopg.OperationalError):
            while True:
                held.enter_context(psycopg.connect(url, application_name="filler"))
        yield


def test_two_workers_stay_within_their_connections(site, admin, patient, shared):
    ports = "SELECT client_port FROM pg_stat_activity WHERE usename = current_user"
    run_id, counts = admin.start(patient, BRIEF_SEARCH), []
    web = site.child("launch.web")
    with psycopg.connect(shared["DATABASE_URL"], autocommit=True) as watcher:

        def count():
            found = {port for (port,) in watcher.execute(f"{ports} AND pid <> pg_backend_pid()")}
            counts.append(len(found - {each.laddr.port for each in web.net_connections("tcp")}))
            return counts[-1]

        eventually(lambda: count() and admin.get(f"/runs/{run_id}")["status"] == "finished")
        eventually(lambda: count() == 2 * 2)
        brokers = watcher.execute(f"{ports} AND application_name = 'dramatiq-postgres'")
        assert brokers.rowcount == 2  # the site, which has sent jobs, has none
    assert max(counts) <= 2 * WORKER_CONNECTIONS


def test_an_upload_is_taken_with_no_connection_to_spare(site, admin, shared):
    with all_connections_taken(shared["DATABASE_URL"]):
        # Each of the site's threads has a connection already, or refuses at once.
        data = {"file": ("patient.zip", zipped(dicom_files()))}
        answer = eventually(lambda: admin.send("/api/uploads", files=data))
    assert admin.ended(f"/uploads/{answer.json()['id']}")["patient_id"]


def test_a_site_with_no_connection_says_so(site, admin, shared):
    url = shared["DATABASE_URL"]
    others = "FROM pg_stat_activity WHERE usename = current_user AND application_name = ''"
    with psycopg.connect(url, autocommit=True) as watcher, ExitStack() as held:

        def refusal():
            watcher.execute(
                f"SELECT pg_terminate_backend(pid) {others} AND pid <> pg_backend_pid()"
            )
            held.enter_context(all_connections_taken(url))
            answer = admin.send("/api/runs", json={})
            return answer.status_code == 503 and answer.json()["detail"]

        assert "no free connection" in eventually(refusal)
    eventually(lambda: site.health() == HEALTHY)


def test_a_job_is_accepted_while_the_queue_is_locked(admin, patient, shared):
    with psycopg.connect(shared["DATABASE_URL"]) as holder:
        holder.execute("LOCK dramatiq.queue")
        run_id = admin.start(patient, BRIEF_SEARCH)
    assert admin.finished(run_id)["attempts"] == 1


def test_one_worker_too_many_is_warned_of(site, admin, shared, tmp_path):
    eventually(lambda: site.health() == HEALTHY)
    assert admin.get("/status")["warnings"] == []
    with WorkerHost(tmp_path, "--queue", "short", **shared) as host:
        assert "allows 25 connections, and the site with 3 workers may need 28" in host.output
        eventually(lambda: "raise max_connections" in admin.page("/status/"))


def test_the_disk_of_a_database_on_another_host(site, admin, patient, shared):
    """A trigger raises PostgreSQL's own error for a full disk, whenever a worker takes a run."""
    with psycopg.connect(shared["DATABASE_URL"], autocommit=True) as owner:
        owner.execute(
            "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql"
            " AS 'BEGIN RAISE disk_full; END';"
            "CREATE TRIGGER no_room BEFORE UPDATE OF attempts ON planning_run"
            " FOR EACH ROW EXECUTE FUNCTION no_room()"
        )
        try:
            run_id = admin.start(patient, BRIEF_SEARCH)
            assert_told(site, admin, run_id)
        finally:
            owner.execute("DROP FUNCTION no_room CASCADE")
    admin.finished(run_id)
    eventually(lambda: site.health() == HEALTHY)


def assert_told(site, admin, run_id):
    eventually(lambda: admin.get(f"/runs/{run_id}")["waiting_reason"] == DISK_FULL)
    assert site.health() == NO_SPACE
    assert DISK_FULL in admin.page(f"/runs/{run_id}/")
    assert "A full disk holds up" in admin.page("/status/")
