"""What a run's row does when messages come twice, workers die and people cancel."""

import errno
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from math import inf

import dramatiq
import numpy as np
import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction

import optimizer
from optimizer.errors import InputError
from optimizer.model.settings import Settings
from planning import tasks
from planning.jobs import lifecycle, recovery, status
from planning.models import Run, Status
from planning.models.job import MAX_INTERRUPTIONS, NO_ROOM
from planning.runs import execution, queueing
from planning.storage import space
from tests.planning.rows import queued_on, stored_files


def _raising(error):
    def work(run):
        raise error

    return work


def _never(run):
    pytest.fail("The job was attempted.")


def test_a_message_is_sent_only_on_commit_and_to_the_right_queue(transactional_db, patient):
    with transaction.atomic():
        queueing.start_run(patient, Settings(), user=None)
        transaction.set_rollback(True)
    assert queued_on() == ["short"]  # the patient's import
    queueing.start_run(patient, Settings(), user=None)
    queueing.start_run(patient, Settings(("manual",), manual_deg=(10,)), user=None)
    assert queued_on() == ["searches", "short", "short"]


def test_a_run_outlasts_a_broker_that_is_down(transactional_db, patient, monkeypatch, settings):
    with monkeypatch.context() as patch:
        patch.setattr(dramatiq.get_broker(), "enqueue", _raising(ConnectionError()))
        queueing.start_run(patient, Settings(), user=None)
    assert (Run.objects.get().status, queued_on()) == (Status.QUEUED, ["short"])
    monkeypatch.setattr(lifecycle.activity, "changed_at", -inf)
    recovery.resend_lost("searches")
    assert queued_on() == ["short"]  # its message may still be on its way
    settings.BAO_LEASE_S = 0
    recovery.resend_lost("searches")
    assert queued_on() == ["searches", "short"]


def test_a_run_waits_for_room_but_fails_at_a_quota(patient, client, monkeypatch):
    run = queueing.start_run(patient, Settings(), user=None)
    no_space = _raising(OSError(errno.ENOSPC, "No space left on device"))
    with monkeypatch.context() as patch:
        patch.setattr(space, "FULL_BYTES", inf)
        for _ in range(MAX_INTERRUPTIONS):
            lifecycle.attempt(Run, run.pk, no_space)
        run.refresh_from_db()
        assert (run.status, status.waiting_reason(run)) == (Status.QUEUED, status.DISK_FULL)
        assert "disk space" in client.get("/healthz").json()["missing"]
    assert "disk space" not in client.get("/healthz").json()["missing"]
    lifecycle.attempt(Run, run.pk, _raising(OSError(errno.EDQUOT, "Disk quota exceeded")))
    run.refresh_from_db()
    assert (run.status, run.error, run.can_retry) == (Status.FAILED, NO_ROOM, True)


def test_a_busy_worker_sends_again_only_what_it_has_overtaken(transactional_db, patient, settings):
    settings.BAO_LEASE_S = 0
    started = [queueing.start_run(patient, Settings(), user=None) for _ in range(3)]
    before = dict(Run.objects.values_list("pk", "sent_at"))
    lifecycle.attempt(Run, started[1].pk, lambda run: recovery.resend_lost("searches"))
    assert [run for run in Run.objects.all() if run.sent_at != before[run.pk]] == started[:1]


def test_an_interrupted_run_goes_before_those_that_have_not_begun(transactional_db, patient):
    quick = Settings(("equispaced",), beam_count=1, beamlet_mm=20, tune_weights=False)
    interrupted, waiting = (queueing.start_run(patient, quick, user=None) for _ in range(2))
    lifecycle.attempt(Run, interrupted.pk, _raising(BrokenProcessPool()))
    assert [status.jobs_ahead(run) for run in Run.objects.order_by("id")] == [0, 1]
    queueing.cancel_run(waiting)
    tasks.execute_run(waiting.pk)  # the next message in the broker
    assert Run.objects.get(pk=interrupted.pk).status == Status.FINISHED


def test_the_broker_neither_times_nor_retries_a_job():
    for actor in (tasks.import_upload, tasks.execute_run):
        assert actor.options == {"time_limit": float("inf"), "max_retries": 0}


def test_a_plan_is_stored_whole_and_never_changes(run, tape):
    reported = [call[1:] for call in tape.calls if call[0] == "on_plan"]
    for row, (plan, plan_dose) in zip(run.plans.all(), reported, strict=True):
        assert row.value == plan
        assert row.outline.assessment.goals == plan.assessment.goals
        np.testing.assert_array_equal(row.load_plan_dose().dose_gy, plan_dose.dose_gy)
        with pytest.raises(TypeError, match="never changes"):
            row.save()
    assert [row.value for row in run.events.all()] == tape.reported("on_event")
    assert run.shared_intent == tape.reported("on_intent")[0]
    assert run.code_version == optimizer.__version__


def test_a_second_delivery_of_an_ended_job_does_nothing(run):
    lifecycle.attempt(Run, run.pk, _never)
    lifecycle.attempt(Run, run.pk + 1, _never)
    assert Run.objects.values_list("status", "attempts").get() == (Status.FINISHED, 1)


def test_a_job_that_comes_back_keeps_its_plans_and_the_old_worker_cannot_write(tape, patient):
    first = tape.begin(patient, None)
    tape.play(first, slice(-1))
    kept = list(first.plans.all())
    assert len(kept) == 2
    default_storage.save(f"{first.folder}/1-loose.npz", ContentFile(b"no row points at it"))
    lifecycle.attempt(Run, first.pk, _never)  # a second message, while the first is at work
    recovery.release_abandoned(unheard_s=60)
    assert Run.objects.get().status == Status.RUNNING
    recovery.release_abandoned(unheard_s=0)
    lifecycle.attempt(Run, first.pk, lambda run: tape.play_to_the_end(run, slice(-1, None)))
    for call in (0, -1):
        with pytest.raises(lifecycle.SupersededError):
            tape.play(first, slice(call, None))
    with pytest.raises(lifecycle.SupersededError):
        execution.Recorder(first).is_cancelled()
    run = Run.objects.get()
    assert (run.status, run.attempts, list(run.plans.all()[:2])) == (Status.FINISHED, 2, kept)
    assert {row.value.strategy for row in run.events_after(0)} == {row.strategy for row in kept}
    pointed_at = [patient.case_file.name, *(plan.delivery_file.name for plan in run.plans.all())]
    assert len(pointed_at) == 4
    assert stored_files() == sorted(pointed_at)


def test_a_run_that_other_code_resumes_says_so_and_drops_its_checkpoints(tape, patient):
    run = tape.begin(patient, None)
    tape.play(run, slice(-1))
    run.checkpoints.create(page=b"")
    Run.objects.update(code_digest="of an earlier release")
    recovery.release_abandoned(unheard_s=0)
    lifecycle.attempt(Run, run.pk, lambda run: None)
    assert not run.checkpoints.exists()
    assert "updated during this run" in Run.objects.get().warnings[-1]


def test_only_those_who_may_plan_may_retry(tape, patient, user, user_client):
    run = queueing.start_run(patient, tape.settings, user=None)
    lifecycle.attempt(Run, run.pk, _raising(KeyError()))
    path = f"/jobs/run/{run.pk}/retry"
    user.memberships.update(roles=["viewer"])
    assert path not in user_client.get(run.get_absolute_url()).text
    assert user_client.post(f"/api{path}").status_code == 403
    user.memberships.update(roles=["planner"])
    assert path in user_client.get(run.get_absolute_url()).text
    assert user_client.post(f"/api{path}").json()["status"] == Status.QUEUED


def test_refused_input_is_neither_retried_nor_shown_to_the_sites_admin(tape, patient, admin_client):
    run = queueing.start_run(patient, tape.settings, user=None)
    lifecycle.attempt(Run, run.pk, _raising(InputError("PTV_Smith is empty.")))
    assert admin_client.post(f"/api/jobs/run/{run.pk}/retry").status_code == 422
    for path in ("/status/", "/api/status"):
        text = admin_client.get(path).text
        assert f"Run {run.pk}" in text
        assert "Smith" not in text


def test_the_status_page_is_for_admins_of_the_site(admin_client, user_client):
    assert 'href="/status/"' in admin_client.get("/").text
    assert 'href="/status/"' not in user_client.get("/").text
    assert [user_client.get(path).status_code for path in ("/status/", "/api/status")] == [403] * 2


def test_a_killed_pool_child_sends_the_job_again(tape, patient, django_capture_on_commit_callbacks):
    run = queueing.start_run(patient, tape.settings, user=None)
    with django_capture_on_commit_callbacks(execute=True):
        lifecycle.attempt(Run, run.pk, _raising(BrokenProcessPool()))
    assert Run.objects.get().is_pending
    assert queued_on() == ["searches", "short"]


@pytest.mark.parametrize(
    ("error", "shown"),
    [(InputError("No beam fits."), "No beam fits."), (KeyError("inner"), lifecycle.UNEXPECTED)],
)
def test_an_error_fails_the_run_at_once(error, shown, tape, patient):
    lifecycle.attempt(
        Run, queueing.start_run(patient, tape.settings, user=None).pk, _raising(error)
    )
    assert Run.objects.values_list("status", "error").get() == (Status.FAILED, shown)


def test_a_waiting_run_is_cancelled_at_once(tape, patient):
    run = queueing.cancel_run(queueing.start_run(patient, tape.settings, user=None))
    assert run.status == Status.CANCELLED
    lifecycle.attempt(Run, run.pk, _never)


def test_a_run_cancelled_while_its_worker_is_dead_keeps_its_plans(tape, patient):
    run = tape.begin(patient, None)
    tape.play(run, slice(-1))
    assert queueing.cancel_run(run).status == Status.RUNNING
    assert execution.Recorder(run).is_cancelled()
    recovery.release_abandoned(unheard_s=0)
    lifecycle.attempt(Run, run.pk, _never)
    assert Run.objects.get().status == Status.CANCELLED
    assert run.plans.count() == 2


def test_cancelling_an_ended_run_changes_nothing(run):
    run = queueing.cancel_run(run)
    assert (run.status, run.cancel_requested) == (Status.FINISHED, False)


def test_a_run_on_the_objective_of_another_gives_its_values(run):
    parent = run.outlines[-1]
    settings = replace(
        run.settings, strategies=("manual",), manual_deg=parent.gantry_deg, tune_weights=False
    )
    child = queueing.start_run(run.patient, settings, user=None, intent=run.shared_intent)
    lifecycle.attempt(Run, child.pk, execution.execute)
    [plan] = Run.objects.get(pk=child.pk).outlines
    assert plan.fmo_value == pytest.approx(parent.fmo_value, rel=1e-3)


def test_an_isocentre_far_from_the_targets_is_refused_with_the_reason(patient):
    settings = Settings(("equispaced",), beam_count=1, beamlet_mm=20, isocentre_mm=(250, 0, 0))
    with pytest.raises(InputError, match="isocentre must lie within"):
        queueing.start_run(patient, settings, user=None)
    assert not Run.objects.exists()
