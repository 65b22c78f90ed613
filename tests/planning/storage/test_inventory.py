"""Checksums, and what a backup and the doctor make of a site that is at work."""

import hashlib
import os
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import connections

from bao_site.backup import archive, doctor, saving
from optimizer.errors import InputError
from planning.intake import importing
from planning.models import Plan
from planning.patients import deletion
from planning.storage import inventory
from tests.planning.cohort import other_patient
from tests.planning.datasets import as_upload, dicom_files, zipped
from tests.support.dicom import SECRETS

pytestmark = pytest.mark.django_db(transaction=True)  # a snapshot is a transaction of its own


@pytest.fixture
def target(tmp_path):
    return tmp_path / "site.bao"


@pytest.fixture
def waiting_upload(shipped, admin_user, team):
    file = as_upload(zipped(dicom_files()), f"{SECRETS[0]}.zip")
    return importing.start_import(file, "", team=team, user=admin_user)


@pytest.fixture
def meanwhile(monkeypatch):
    """Has a step taken on another connection, just after the backup has read its first table."""

    def schedule(step):
        add, steps = archive.Writer.add, [step]

        def add_and_step(writer, name, chunks):
            add(writer, name, chunks)
            with ThreadPoolExecutor(1) as elsewhere:
                while steps:
                    elsewhere.submit(steps.pop()).result(timeout=60)
                    elsewhere.submit(connections.close_all).result()

        monkeypatch.setattr(archive.Writer, "add", add_and_step)

    return schedule


def test_every_file_has_its_checksum_in_its_row(run, waiting_upload):
    rows = inventory.referenced(apps.get_models())
    assert {row.split()[0] for row in rows.values()} == {"patient", "plan", "upload"}
    for name in rows:
        with default_storage.open(name) as file:
            assert hashlib.sha256(file.read()).hexdigest() in name


def test_a_file_saved_twice_under_one_name_keeps_its_checksum():
    names = {default_storage.save("a/dose.npz", ContentFile(b"dose")) for _ in range(2)}
    assert [inventory.fault_of(name) for name in names] == [None, None]


def test_a_backup_holds_no_raw_upload_and_no_session(patient, waiting_upload, user_client, target):
    assert saving.save(target).manifest.files == [patient.case_file.name]
    with zipfile.ZipFile(target) as backup:
        everything = b"".join(map(backup.read, backup.namelist()))
    for secret in (*SECRETS, user_client.session.session_key):
        assert secret.encode() not in everything


def test_a_run_that_ends_during_a_backup_is_saved_as_it_was(tape, patient, user, meanwhile, target):
    run = tape.begin(patient, user)
    meanwhile(lambda: tape.play_to_the_end(run))
    manifest = saving.save(target).manifest
    assert Plan.objects.count() == 3
    assert (manifest.tables["planning_plan"].rows, manifest.files) == (0, [patient.case_file.name])
    with zipfile.ZipFile(target) as backup:
        assert b"\trunning\t" in backup.read("tables/planning_run")


def test_a_patient_deleted_during_a_backup_is_left_out_whole(run, admin_user, meanwhile, target):
    kept = other_patient(admin_user, "Kept", 7)
    meanwhile(lambda: deletion.delete_patient(run.patient))
    saved = saving.save(target)
    assert (saved.faults, saved.manifest.files) == ({}, [kept.case_file.name])
    assert [saved.manifest.tables[f"planning_{name}"].rows for name in ("patient", "run")] == [1, 0]
    assert list(target.parent.iterdir()) == [target]


def test_a_backup_that_fails_leaves_no_file_and_harms_none(patient, target, monkeypatch):
    target.write_text("last night's")
    with pytest.raises(InputError, match="exists already"):
        saving.save(target)
    with pytest.raises(InputError, match="cannot be written: no such file or directory"):
        saving.save(target.parent / "unmounted" / "site.bao")

    def fill_the_disk(descriptor):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(InputError, match="cannot be written: no space left"):
        saving.save(target.with_stem("tonight"))
    assert [path.read_text() for path in target.parent.iterdir()] == ["last night's"]


def test_a_file_whose_row_may_yet_come_is_no_orphan(tape, patient, user, waiting_upload):
    run = tape.begin(patient, user)
    names = (f"{run.folder}/1-early.npz", "incoming/old", "incoming/new")
    early, old, _new = (default_storage.save(name, ContentFile(b"")) for name in names)
    for name in (old, waiting_upload.file.name, waiting_upload.file.name + ".name"):
        os.utime(default_storage.path(name), (0, 0))
    assert inventory.orphans() == [old]
    tape.play_to_the_end(run)
    assert inventory.orphans() == [old, early]


@pytest.mark.parametrize(
    ("free_gib", "is_debug", "statuses"),
    [(100, False, ("ok", "ok")), (1, False, ("warning", "ok")), (0.01, True, ("fault", "fault"))],
)
def test_doctor_minds_space_and_security(free_gib, is_debug, statuses, settings, monkeypatch):
    settings.DEBUG = is_debug
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_gib * 2**30))
    monkeypatch.setattr(doctor, "_database", lambda _: ("ok", "The tests' own is running."))
    report = doctor.examine()
    found = {check.name: check.status for check in report.checks}
    assert ((found["space"], found["security"]), report.is_ok) == (statuses, not is_debug)
