"""`bao worker` on hosts of its own: they share with the site only PostgreSQL, Redis and S3."""

import socket

import pytest

from tests.bao_site.served import (
    PATIENCE_S,
    Served,
    WorkerHost,
    assert_all_end,
    assert_refused,
    run_bao,
)
from tests.bao_site.visitor import BRIEF_SEARCH, LONG_SEARCH, Visitor, eventually
from tests.planning.datasets import patient_zip
from tests.support.servers import PASSWORD

NO_WORKER = "No worker is there."


@pytest.fixture(scope="module")
def shared(postgres_server, redis_server, s3_server):
    servers = {"DATABASE_URL": postgres_server.new_database(), "BAO_BROKER_URL": redis_server.url}
    return servers | s3_server.new_bucket()


@pytest.fixture(scope="module")
def site(shared, tmp_path_factory):
    with Served(tmp_path_factory.mktemp("site"), options=["--no-workers"], **shared) as site:
        yield site


@pytest.fixture(scope="module")
def admin(site, shared):
    return Visitor(site, shared["DATABASE_URL"])


@pytest.fixture(scope="module")
def patient(admin, shared, tmp_path_factory):
    with WorkerHost(tmp_path_factory.mktemp("importer"), "--queue", "short", **shared):
        admin.cancel_all()
        return admin.import_patient(patient_zip())


@pytest.fixture
def new_host(shared, tmp_path_factory):
    def make(**variables):
        data = tmp_path_factory.mktemp("host")
        return WorkerHost(data, "--queue", "searches", **shared, **variables)

    return make


def test_a_run_waits_for_a_worker_and_outlasts_restarts_of_the_servers(
    site, admin, patient, new_host, postgres_server, redis_server
):
    redis_server.stop()
    try:
        run_id = admin.start(patient)
    finally:
        redis_server.start()
    assert NO_WORKER in admin.page(f"/runs/{run_id}/")
    assert "The searches queue has no worker." in admin.page("/status/")
    with new_host(BAO_LEASE_S="3") as host:
        admin.wait_for_attempt(run_id, 1)
        status = admin.get("/status")
        assert (status["broker"], status["storage"]) == ("Redis", "S3")
        assert [worker["job"] for worker in status["workers"]] == [f"Run {run_id}"]
        assert NO_WORKER not in admin.page(f"/runs/{run_id}/")
        undisturbed = admin.finished(run_id)

        redis_server.stop()
        redis_server.start()
        run_id = admin.start_to_checkpoint(patient, host)
        postgres_server.stop()
        postgres_server.start()
        admin.assert_resumed(run_id, undisturbed)
        assert PASSWORD not in site.output + host.output
    assert "Equispaced" in admin.page(f"/runs/{run_id}/comparison/")
    assert not admin.sql("SELECT FROM dramatiq.queue")
    assert not {"files", "postgres"} & {p.name for at in (site, host) for p in at.data.iterdir()}


def test_with_default_settings_another_host_takes_over_within_a_minute(admin, patient, new_host):
    with new_host() as dying:
        run_id = admin.start_to_checkpoint(patient, dying)
        processes = dying.descendants()
        dying.child("worker searches").kill()
        dying.process.kill()
    assert_all_end(processes)
    with new_host():
        other_run = admin.start(patient)
        admin.wait_for_attempt(run_id, 2, timeout_s=55)
        admin.assert_resumed(run_id, admin.finished(other_run))


def test_two_hosts_work_at_once_and_one_that_is_stopped_hands_its_run_back(
    admin, patient, new_host
):
    with new_host(BAO_LEASE_S="3600") as first:
        long_run = admin.start(patient, LONG_SEARCH)
        admin.wait_for_attempt(long_run, 1)
        with new_host():
            admin.finished(admin.start(patient, BRIEF_SEARCH))
        processes = first.descendants()
    assert_all_end(processes)
    assert first.process.returncode == 0
    query = "SELECT status, attempts, interruptions FROM planning_run WHERE id = %s"
    assert admin.sql(query, long_run) == [("queued", 1, 0)]
    admin.post(f"/runs/{long_run}/cancel")


def test_a_hung_pool_is_ended_with_its_worker(admin, patient, new_host):
    with new_host(BAO_STALL_S="3", BAO_LEASE_S="1") as host:
        run_id = admin.start(patient, LONG_SEARCH)
        (child,) = host.wait_for_pool()
        worker = child.parent().parent()
        child.suspend()
        assert_all_end([worker, child])
        eventually(lambda: "searches worker has stopped" in host.output)
        admin.post(f"/runs/{run_id}/cancel")
        assert admin.ended(f"/runs/{run_id}")["status"] == "cancelled"


def test_a_host_stops_when_the_site_is_upgraded(admin, new_host):
    later = "django_migrations (app, name, applied) VALUES ('planning', '9999_later', now())"
    with new_host() as host:
        admin.sql(f"INSERT INTO {later} RETURNING 1")
        try:
            assert host.process.wait(PATIENCE_S) == 2
        finally:
            admin.sql("DELETE FROM django_migrations WHERE name = '9999_later' RETURNING 1")
        assert "planning.9999_later" in host.output


class TestRefusals:
    def test_no_database(self, tmp_path):
        assert_refused(run_bao(tmp_path, "worker"), "set DATABASE_URL")

    def test_an_empty_database(self, tmp_path, postgres_server):
        result = run_bao(tmp_path, "worker", DATABASE_URL=postgres_server.new_database())
        assert_refused(result, "start bao serve on it first")

    def test_a_storage_of_its_own(self, tmp_path, shared, patient):
        result = run_bao(tmp_path, "worker", **shared | {"BAO_STORAGE": ""})
        assert_refused(result, "not in this storage")

    def test_a_missing_bucket(self, tmp_path, shared, site):
        result = run_bao(tmp_path, "worker", **shared | {"BAO_STORAGE": "s3://missing"})
        assert_refused(result, "check BAO_STORAGE")

    def test_a_broker_that_is_down(self, tmp_path, shared, site):
        with socket.socket() as deaf:
            deaf.bind(("127.0.0.1", 0))
            url = f"redis://:secret@127.0.0.1:{deaf.getsockname()[1]}"
            result = run_bao(tmp_path, "worker", **shared | {"BAO_BROKER_URL": url})
        assert_refused(result, "BAO_BROKER_URL server cannot be used")
        assert "secret" not in result.stderr
