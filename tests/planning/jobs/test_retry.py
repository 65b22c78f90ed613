"""Retry goes by the stored reason."""

import errno
from importlib import import_module

import pytest
from django.apps import apps

from optimizer.errors import InputError
from planning.intake import importing
from planning.jobs import lifecycle
from planning.models import Commissioning, Machine, Run, Status, Upload
from planning.models.job import UNEXPECTED
from planning.runs import queueing
from tests.planning.datasets import as_upload
from tests.planning.rows import stored_files


def _raising(error):
    def work(*_, **__):
        raise error

    return work


@pytest.mark.parametrize(
    ("error", "reason", "can_retry"),
    [
        (InputError(UNEXPECTED), "refused", False),
        (KeyError(), "unexpected", True),
        (MemoryError(), "no_memory", True),
        (OSError(errno.EDQUOT, "Quota"), "no_room", True),
    ],
)
def test_the_words_of_an_error_do_not_count(error, reason, can_retry, tape, patient, user_client):
    run = queueing.start_run(patient, tape.settings, user=None)
    lifecycle.attempt(Run, run.pk, _raising(error))
    found = user_client.get(f"/api/runs/{run.pk}").json()
    assert (found["failure_reason"], found["can_retry"]) == (reason, can_retry)
    Run.objects.update(error="In other words.")
    answer = user_client.post(f"/api/jobs/run/{run.pk}/retry")
    assert answer.status_code == (200 if can_retry else 422)
    assert Run.objects.get().failure_reason == ("" if can_retry else reason)


@pytest.mark.parametrize(
    ("error", "reason", "words"),
    [
        (InputError("It has no CT."), "refused", "the same way"),
        (KeyError(), "unexpected", "upload them again"),
        (MemoryError(), "no_memory", "upload them again"),
        (OSError(errno.ENOSPC, "Full"), "no_room", "upload them again"),
    ],
)
def test_a_failed_upload_keeps_no_file_and_offers_what_can_help(
    error, reason, words, dataset, admin_client, monkeypatch, django_capture_on_commit_callbacks
):
    sent = admin_client.post("/api/uploads", {"file": as_upload(dataset.read_bytes())}).json()
    monkeypatch.setattr(importing, "load_dataset", _raising(error))
    with django_capture_on_commit_callbacks(execute=True):
        lifecycle.attempt(Upload, sent["id"], importing.execute)
    assert stored_files() == []
    assert admin_client.get(f"/api/uploads/{sent['id']}").json()["failure_reason"] == reason
    assert (">Retry<" in admin_client.get("/").text) == (reason != "refused")
    assert words in admin_client.post(f"/api/jobs/upload/{sent['id']}/retry").json()["detail"]


def test_the_phantom_needs_no_files_and_is_queued_again(team, admin_client):
    upload = importing.start_phantom_import(team)
    lifecycle.attempt(Upload, upload.pk, _raising(KeyError()))
    path = f"/jobs/upload/{upload.pk}/retry/"
    assert f'formaction="{path}"' in admin_client.get("/").text
    admin_client.post(path)
    assert Upload.objects.get().status == Status.QUEUED


def test_a_commissioning_is_queued_again(shipped, admin_client):
    job = Commissioning.objects.create(name="Ours", earlier=Machine.objects.first())
    lifecycle.attempt(Commissioning, job.pk, _raising(KeyError()))
    path = f"/api/jobs/commissioning/{job.pk}/retry"
    assert admin_client.post(path).json()["status"] == Status.QUEUED


def test_failures_of_the_first_release_get_their_reasons(team):
    expected = {
        "The worker stopped 3 times during this job, perhaps for lack of memory; ask an admin to "
        "read the server's log.": "interrupted",
        "The server had no room for a file; ask an admin to check its disks and quotas.": "no_room",
        "The server's disk is full, so nothing was kept; ask an admin to free space.": "no_room",
        "The server has too little memory to read this patient.": "no_memory",
        "The worker met an unexpected error; ask an admin to read the server's log.": "unexpected",
        "No dataset was chosen in time, so the files were deleted; upload them again.": "files_gone",  # noqa: E501
        "The upload holds no CT.": "refused",
        "": "",
    }
    for error in expected:
        Upload.objects.create(team=team, error=error, status="failed" if error else "finished")
    (step,) = import_module(
        "planning.migrations.0008_reasons_of_earlier_failures"
    ).Migration.operations
    step.code(apps, None)
    assert dict(Upload.objects.values_list("error", "failure_reason")) == expected
