"""Confirming structures, and the clinic's own beams."""

import pytest
from django.urls import reverse

from optimizer.errors import InputError
from optimizer.formats.structure_names import MAX_STRUCTURES
from optimizer.model.settings import Settings
from planning.intake import importing
from planning.jobs import lifecycle
from planning.models import Protocol, Run, Team, Upload
from planning.runs import queueing
from tests.planning.datasets import as_upload, dicom_files, zipped
from tests.planning.rows import import_now
from tests.support import dicom


@pytest.fixture
def imported(shipped, admin_user):
    def imported(*names, seed=""):
        return import_now(zipped(dicom_files(*names, seed=seed)), admin_user).patient

    return imported


def _rows(patient):
    rows = patient.structures.exclude(name="Body")
    return {row.name: (row.role, row.region, row.prescription_gy) for row in rows}


def _confirm(client, patient, *structures, **body):
    body["structures"] = structures
    response = client.post(f"/api/patients/{patient.pk}/review", body, "application/json")
    patient.refresh_from_db()
    return response


def test_nothing_is_planned_before_confirming(imported, user_client):
    patient = imported("ptv 59,4", "Lt Parotid")
    assert _rows(patient) == {
        "ptv 59,4": ("target", "PTV_5940", 59.4),
        "Lt Parotid": ("parallel", "Parotid_L", None),
    }
    with pytest.raises(InputError, match="Confirm the structures"):
        queueing.start_run(patient, Settings(), user=None)
    assert 'id="new-comparison"' not in user_client.get(patient.get_absolute_url()).text
    assert _confirm(user_client, patient).json()["is_reviewed"]
    intent = queueing.start_run(patient, Settings(), user=None).intent
    assert intent.structure_names["Parotid_L"] == "Lt Parotid"
    assert [target.prescription_gy for target in intent.protocol.targets] == [59.4]


@pytest.mark.parametrize(
    ("names", "is_confirmed"),
    [
        (("PTV70", "SpinalCord"), True),
        (("PTV70", "Cord"), False),
        (("PTV70", "Something"), False),
        (("PTV", "SpinalCord"), False),  # only an example would give its dose
        (("Brainstem", "SpinalCord"), False),
    ],
)
def test_only_a_shipped_protocols_own_names_need_no_confirming(names, is_confirmed, imported):
    assert imported(*names).is_confirmed == is_confirmed


def test_a_patient_with_no_target_is_asked_for_one(imported, user_client):
    patient = imported("Tumour", "Cord")
    path = f"/patients/{patient.pk}/structures/"
    page = user_client.get(path)
    assert "No target was found" in page.text
    form = {field.name: field.value() or "" for field in page.context["form"]}
    assert "at least one structure as a target" in user_client.post(f"{path}confirm/", form).text
    tumour = patient.structures.get(name="Tumour").pk
    form[f"role-{tumour}"] = "target"
    for dose, words in ("", "needs a prescription"), ("6000", "at most 200 Gy"), ("nan", "number"):
        form[f"prescription_gy-{tumour}"] = dose
        errors = user_client.post(f"{path}confirm/", form).context["form"].errors
        assert words in errors[f"prescription_gy-{tumour}"][0]
    form[f"prescription_gy-{tumour}"] = "50,4 Gy"
    assert user_client.post(f"{path}confirm/", form).status_code == 302
    assert _rows(patient)["Tumour"] == ("target", "Tumour", 50.4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "Liver"}, "no structure 'Liver'"),
        ({"name": "Body", "role": ""}, "no structure 'Body'"),
        ({"name": "Cord", "region": "PTV_6000"}, "cannot both be"),
        ({"name": "Cord", "region": "Body"}, "outline"),
        ({"name": "Cord", "region": "a\0b"}, "ordinary characters"),
        ({"name": "Cord", "prescription_gy": 45}, "takes no prescription"),
        ({"name": "Cord", "role": "body"}, "role"),
        ({"name": "Cord", "dose": 45}, "dose"),
        ({"name": "PTV_6000", "role": ""}, "at least one"),
    ],
)
def test_a_bad_confirmation_changes_nothing(change, words, imported, user_client):
    patient = imported()
    before = _rows(patient)
    response = _confirm(user_client, patient, change)
    assert response.status_code == 422
    assert words in response.json()["detail"]
    assert (_rows(patient), patient.is_confirmed) == (before, False)


@pytest.mark.parametrize(("given", "proposed"), [("PTV_High", "PTV_High"), ("PTV_6600", "Boost")])
def test_a_team_is_offered_its_names_and_never_a_dose(given, proposed, imported, user_client):
    target = {"name": "Boost", "role": "target", "region": given, "prescription_gy": 66}
    organ = {"name": "Myelum 2", "role": "serial", "region": "SpinalCord"}
    _confirm(user_client, imported("Boost", "Myelum 2"), target, organ)
    second = imported("Boost", "MYELUM 2", seed="second")
    assert _rows(second) == {
        "Boost": ("target", proposed, None),
        "MYELUM 2": ("serial", "SpinalCord", None),
    }
    assert "needs a prescription" in _confirm(user_client, second).json()["detail"]
    data = as_upload(zipped(dicom_files("Boost", "Myelum 2")))
    upload = importing.start_import(data, "", team=Team.objects.create(name="Lung"), user=None)
    lifecycle.attempt(Upload, upload.pk, importing.execute)
    assert set(_rows(upload.team.patients.get()).values()) == {("", "", None)}


def test_a_mended_side_is_flagged_and_not_remembered(imported, user_client):
    patient = imported("PTV_6000", "Lt Parotid")
    _confirm(user_client, patient, {"name": "Lt Parotid", "region": "Parotid_R"})
    assert "its own name says left" in patient.protocol_warnings[0]
    assert _rows(imported("PTV_6000", "Lt Parotid", seed="2"))["Lt Parotid"][1] == "Parotid_L"


def test_confirming_again_leaves_old_runs_their_intent(patient, user_client):
    old = queueing.start_run(patient, Settings(), user=None)
    generic = Protocol.objects.get(name="generic")
    changes = {"name": "PTV70", "prescription_gy": 66}, {"name": "SpinalCord", "role": ""}
    _confirm(user_client, patient, *changes, protocol_id=generic.pk)
    new = queueing.start_run(patient, Settings(), user=None)
    old = Run.objects.get(pk=old.pk)
    assert [run.intent.protocol.targets[0].prescription_gy for run in (old, new)] == [70, 66]
    assert ["SpinalCord" in run.intent.structure_names for run in (old, new)] == [True, False]
    assert new.protocol == generic


def test_a_viewer_sees_the_structures_and_cannot_confirm(imported, user, user_client):
    patient = imported()
    user.memberships.update(roles=["viewer"])
    assert ">Confirm<" not in user_client.get(f"/patients/{patient.pk}/structures/").text
    assert user_client.post(f"/patients/{patient.pk}/structures/confirm/").status_code == 403
    assert _confirm(user_client, patient).status_code == 403


def test_the_clinics_beams_become_a_manual_plan(imported, user_client):
    patient = imported("PTV70", "SpinalCord")
    page = user_client.get(patient.get_absolute_url()).text
    assert "0°, 120°, 240°" in page
    assert "-5.0, -10.0, 0.0" in page
    path = f"/patients/{patient.pk}/clinic-plans/{patient.clinic_plans.get().pk}/runs"
    assert user_client.post(f"{path}/").status_code == 302
    assert user_client.post(f"/api{path}").status_code == 202
    beams = Settings(("equispaced", "manual"), 3, (0, 120, 240), isocentre_mm=(-5, -10, 0))
    assert [run.settings for run in Run.objects.all()] == [beams, beams]


def _with_rois(user, *more):
    files = dicom.Patient().files([*dicom.usual_rois(), *more])
    return import_now(zipped(files), user).patient


def test_the_most_structures_are_confirmed_and_each_ignored_one_is_named(
    shipped, admin_user, user_client
):
    square = [[(0, 0, 2.5), (8, 0, 2.5), (8, 8, 2.5), (0, 8, 2.5)]]
    names = ["Brainstme", *(f"X{n}y" for n in range(MAX_STRUCTURES - 4))]
    patient = _with_rois(admin_user, *(dicom.roi(name, square) for name in names))
    path = f"/patients/{patient.pk}/structures/"
    page = user_client.get(path)
    assert "May be Brainstem" in page.text
    form = {field.name: field.value() or "" for field in page.context["form"]}
    assert user_client.post(f"{path}confirm/", form).status_code == 302
    for address in patient.get_absolute_url(), f"/api/patients/{patient.pk}":
        text = user_client.get(address).text
        assert "Brainstme is ignored by the plan, but may be Brainstem" in text
        assert f"{', '.join(names[1:-1])} and {names[-1]}." in text


def test_an_empty_namesake_leaves_the_drawn_organ_its_name(shipped, admin_user):
    files = dicom.Patient().files([dicom.roi("Cord", []), *dicom.usual_rois()])
    patient = import_now(zipped(files), admin_user).patient
    assert _rows(patient)["Cord"] == ("serial", "SpinalCord", None)


def test_the_form_of_a_study_takes_as_many_patients_as_the_api(shipped, user_client):
    assert user_client.post(reverse("new-study"), {"patients": range(10_000)}).status_code == 200
