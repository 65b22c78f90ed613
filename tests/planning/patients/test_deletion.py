"""Deleting a patient."""

import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db.models import FileField

from bao_site.backends.folder import DurableFolder
from planning.intake import first_start
from planning.jobs import lifecycle
from planning.models import AuditEntry, Landscape, Patient, Run, SetupCheck, Upload
from planning.patients.deletion import delete_patient
from planning.runs import studies
from tests.planning.cohort import other_patient
from tests.planning.datasets import dicom_files, zipped
from tests.planning.people import listed, refusal
from tests.planning.rows import import_now, stored_files

pytestmark = pytest.mark.django_db(transaction=True)


def _files_of_rows():
    return sorted(
        name
        for model in apps.get_models()
        for field in model._meta.fields
        if isinstance(field, FileField)
        for name in model._default_manager.values_list(field.name, flat=True)
        if name
    )


def test_all_of_one_patient_goes_and_nothing_of_another(run, admin_user, admin_client, team):
    gone, kept = run.patient, import_now(zipped(dicom_files()), admin_user).patient
    landscape = Landscape.objects.create(plan=run.plans.first(), kind="beams")
    SetupCheck.objects.create(plan=landscape.plan)
    default_storage.save(f"{run.folder}/1-loose.npz", ContentFile(b"of a killed attempt"))
    url = f"/patients/{gone.pk}/delete/"
    assert "1 run and 3 plans" in admin_client.get(url).text
    assert "nothing was deleted" in admin_client.post(url, {"label": "another"}).text
    admin_client.post(url, {"label": gone.label})

    assert list(Patient.objects.all()) == [kept]
    assert not Landscape.objects.filter(pk=landscape.pk).exists()
    assert not SetupCheck.objects.exists()
    assert len(stored_files()) == 3  # the case, the dose and the plan's leaves
    assert stored_files() == _files_of_rows()
    entries = listed(admin_client, f"teams/{team.pk}/audit?patient_id={gone.pk}")
    assert [entry["action"] for entry in entries] == ["delete", "upload"]
    assert gone.label not in str(list(AuditEntry.objects.values()))
    assert f"Deleted #{gone.pk}" in admin_client.get(f"/teams/{team.pk}/audit/").text

    assert admin_client.delete(f"/api/patients/{kept.pk}").status_code == 204
    assert (stored_files(), Upload.objects.count()) == ([], 0)
    assert delete_patient(kept) is None


def test_a_running_job_stops_and_keeps_no_file(patient, tape, user):
    running = tape.begin(patient, user)
    delete_patient(patient)
    writing = next(index for index, call in enumerate(tape.calls) if call[0] == "on_plan")
    with pytest.raises(lifecycle.SupersededError):
        tape.play(running, slice(writing, None))
    assert (stored_files(), Run.objects.count()) == ([], 0)


def test_files_that_the_storage_kept_go_at_the_next_start(patient, admin_client, monkeypatch):
    def refuse(*_arguments):
        raise PermissionError

    with monkeypatch.context() as broken:
        broken.setattr(DurableFolder, "delete", refuse)
        assert admin_client.delete(f"/api/patients/{patient.pk}").status_code == 202
    assert (len(stored_files()), Patient.objects.count()) == (1, 0)
    first_start.first_start()
    assert stored_files() == []


def test_a_study_stays_readable_and_says_what_it_lost(
    patient, tape, team, admin_user, admin_client
):
    second = other_patient(admin_user, "Second", 7)
    study = studies.start_study(team, [patient, second], tape.settings, user=admin_user)
    for run in study.runs:
        lifecycle.attempt(Run, run.pk, tape.play_to_the_end)
    delete_patient(second)
    for path in (study.get_absolute_url(), f"/studies/{study.pk}/export.csv"):
        text = admin_client.get(path).text
        assert "leave out 1 patient, deleted since" in text
        assert "Second" not in text.replace("Seconds", "")
    delete_patient(patient)
    for path in (study.get_absolute_url(), "/studies/", f"/api/studies/{study.pk}"):
        assert admin_client.get(path).status_code == 200
    assert "deletion" in refusal(admin_client.get(f"/api/studies/{study.pk}/result"))
