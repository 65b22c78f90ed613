"""Faults under one `bao serve`, with its embedded database as the broker."""

import os
import resource
import signal
from contextlib import contextmanager, suppress

import psutil
import pytest

from planning.models.job import GAVE_UP, MAX_INTERRUPTIONS
from planning.storage.incoming import DISK_FULL
from tests.bao_site.served import Served, assert_all_end, is_alive
from tests.bao_site.visitor import BRIEF_SEARCH, LONG_SEARCH, Visitor, eventually, outcome
from tests.planning.datasets import patient_zip


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("faults"), BAO_LEASE_S="3") as site:
        yield site


@pytest.fixture(scope="module")
def admin(site):
    admin = Visitor(site)
    admin.cancel_all()
    return admin


@pytest.fixture(scope="module")
def patient(admin):
    return admin.import_patient(patient_zip())


@pytest.fixture(scope="module")
def undisturbed(admin, patient):
    return admin.finished(admin.start(patient))


@contextmanager
def busy(admin, patient, settings=LONG_SEARCH):
    """The one worker for searches has a run, which is cancelled after the block."""
    run_id = admin.start(patient, settings)
    admin.wait_for_attempt(run_id, 1)
    try:
        yield run_id
    finally:
        admin.post(f"/runs/{run_id}/cancel")
        admin.ended(f"/runs/{run_id}")


def test_a_killed_worker_is_replaced_and_its_run_resumes(site, admin, patient, undisturbed):
    run_id = admin.start_to_checkpoint(patient, site)
    [first_plan] = admin.get(f"/runs/{run_id}")["plans"]
    worker = site.child("worker searches")
    pool = worker.children(recursive=True)
    worker.kill()
    eventually(lambda: site.health() == (503, {"ready": False, "missing": ["searches worker"]}))
    assert_all_end(pool)
    admin.wait_for_attempt(run_id, 2)
    assert "has resumed from its last checkpoint" in admin.page(f"/runs/{run_id}/")
    admin.assert_resumed(run_id, undisturbed)
    assert admin.get(f"/runs/{run_id}")["plans"][0] == first_plan


def test_a_killed_pool_child(site, admin, patient, undisturbed):
    run_id = admin.start_to_checkpoint(patient, site)
    worker = site.child("worker searches")
    site.wait_for_pool()[0].kill()
    admin.assert_resumed(run_id, undisturbed)
    assert site.child("worker searches") == worker


def test_a_killed_template_is_replaced(site, admin, patient, undisturbed):
    run_id = admin.start_to_checkpoint(patient, site)
    pool = site.wait_for_pool()
    (template,) = site.templates("searches")
    template.kill()
    admin.assert_resumed(run_id, undisturbed)
    assert_all_end(pool)
    assert site.templates("searches")


def test_kernels_stay_loaded_only_in_a_process_that_sees_no_patient(site, admin, undisturbed):
    def has_numba(process):
        return any("llvmlite" in each.path for each in process.memory_maps())

    (template,) = eventually(lambda: site.templates("short"))
    eventually(lambda: has_numba(template))
    path = f"/plans/{undisturbed['plans'][-1]['id']}/what-if"
    asked = ({"gantry_deg": angles} for angles in ([30, 200], [90], [30, 200]))
    first, _, again = (admin.finished(admin.post(path, json=body)["run"]["id"]) for body in asked)
    assert outcome(first) == outcome(again)
    assert site.templates("short") == [template]
    assert template.children() == []
    assert not has_numba(template.parent())


def test_a_killed_database_is_missed_and_replaced(site, admin, patient, undisturbed):
    run_id = admin.start_to_checkpoint(patient, site)
    site.child("postgres ").kill()
    eventually(lambda: site.health() == (503, {"ready": False, "missing": ["database"]}))
    eventually(lambda: site.health()[0] == 200)
    admin.assert_resumed(run_id, undisturbed)


def test_every_process_killed_at_once_and_started_again(site, admin, patient, undisturbed):
    run_id = admin.start_to_checkpoint(patient, site)
    waiting = admin.start(patient, BRIEF_SEARCH)
    processes = [psutil.Process(site.process.pid), *site.descendants()]
    for number in (signal.SIGSTOP, signal.SIGKILL):  # so that none can act on another's death
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)
    site.process.wait()
    site.start()
    admin.assert_resumed(run_id, undisturbed)
    assert admin.finished(waiting)["attempts"] == 1


def test_a_message_that_is_lost_and_one_that_comes_twice(admin, patient):
    waiting = "dramatiq.queue WHERE state = 'queued' AND message->'args'->>0 = %s::text"
    with busy(admin, patient):
        doubled, lost = (admin.start(patient, BRIEF_SEARCH) for _ in range(2))
        assert admin.sql(f"DELETE FROM {waiting} RETURNING 1", lost)
        assert admin.sql(
            "INSERT INTO dramatiq.queue (queue_name, message_id, state, message)"
            " SELECT queue_name, id, state,"
            " jsonb_set(message::jsonb, '{message_id}', to_jsonb(id))"
            f" FROM gen_random_uuid() AS id, {waiting} LIMIT 1 RETURNING 1",
            doubled,
        )
    runs = [admin.finished(run_id) for run_id in (lost, doubled)]
    assert not admin.sql(f"SELECT FROM {waiting}", doubled)
    assert [(run["attempts"], len(run["plans"])) for run in runs] == [(1, 1), (1, 1)]


def test_a_job_that_kills_its_worker_each_time_stops_and_can_be_retried(site, admin, patient):
    run_id = admin.start(patient, BRIEF_SEARCH)
    for attempt in range(1, MAX_INTERRUPTIONS + 1):
        admin.wait_for_attempt(run_id, attempt)
        site.child("worker searches").kill()  # as the kernel does when memory runs out
    run = admin.ended(f"/runs/{run_id}")
    assert (run["status"], run["attempts"]) == ("failed", MAX_INTERRUPTIONS)
    assert admin.get("/status")["failures"][0]["reason"] == GAVE_UP
    page, retry = admin.page(f"/runs/{run_id}/"), f"/jobs/run/{run_id}/retry/"
    assert "The worker stopped 3 times" in page
    assert f'action="{retry}"' in page
    assert admin.send(retry).url.endswith(f"/runs/{run_id}/")
    assert admin.finished(run_id)["attempts"] == MAX_INTERRUPTIONS + 1


def test_cancel_stops_the_search_and_keeps_its_best_plan(site, admin, patient):
    """The two seconds are counted on the pool's own clock, which other tests cannot run down."""
    with busy(admin, patient, LONG_SEARCH | {"beam_count": 4, "beamlet_mm": 10}) as run_id:
        eventually(lambda: any(step["best_value"] for step in admin.progress(run_id, "multistart")))
        (child,) = site.wait_for_pool()
        admin.post(f"/runs/{run_id}/cancel")
        worked_s = [child.cpu_times().user]

        def has_ended():
            with suppress(psutil.NoSuchProcess):
                worked_s.append(child.cpu_times().user)
            return not is_alive(child)

        eventually(has_ended)
        assert worked_s[-1] - worked_s[0] < 2
        eventually(lambda: admin.progress(run_id, "multistart")[-1]["activity"] == "Finished", 2)
    run = admin.get(f"/runs/{run_id}")
    [plan] = run["plans"]
    assert (run["status"], plan["search_stop"]) == ("cancelled", "cancelled")
    *_, last_round, _ = admin.progress(run_id, "multistart")
    assert plan["fmo_value"] <= last_round["best_value"] * 1.01
    assert "Unfinished: the search was cancelled." in admin.page(f"/runs/{run_id}/comparison/")


def test_imports_and_what_if_plans_do_not_wait_behind_a_cohort(admin, patient, undisturbed):
    cohort = {"patient_ids": [1, patient], "settings": LONG_SEARCH}
    study = f"/studies/{admin.post('/studies', json=cohort)['id']}"
    admin.import_patient(patient_zip({"RightParotid.csv": None}))
    plan_id = undisturbed["plans"][0]["id"]
    admin.finished(admin.post(f"/plans/{plan_id}/what-if", json={"gantry_deg": [30]})["run"]["id"])
    assert [member["status"] for member in admin.get(study)["members"]] == ["running", "queued"]
    admin.post(f"{study}/cancel")
    admin.ended(study)


def test_a_full_disk_during_an_upload_is_named_and_nothing_is_kept(site, admin):
    """The kernel refuses the site's writes past 1 MB, as it would past the end of the disk."""

    def kept():
        files = [*(site.data / "files/incoming").glob("*"), *(site.data / "bao.tmp").iterdir()]
        return files, admin.get("/uploads")["count"]

    before, web = kept(), site.child("launch.web")
    usual = web.rlimit(resource.RLIMIT_FSIZE)
    web.rlimit(resource.RLIMIT_FSIZE, (1_000_000, usual[1]))
    response = admin.send("/api/uploads", files={"file": ("big.zip", os.urandom(8_000_000))})
    web.rlimit(resource.RLIMIT_FSIZE, usual)
    assert (response.status_code, response.json()) == (422, {"detail": DISK_FULL})
    assert kept() == before
    assert admin.import_patient(patient_zip({"LeftParotid.csv": None}))
