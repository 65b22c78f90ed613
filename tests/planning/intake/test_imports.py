import errno
import io
import resource
from contextlib import contextmanager
from datetime import timedelta

import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.core.management import CommandError, call_command
from django.test import Client
from django.utils import timezone

from optimizer.formats.protocols import shipped_protocols
from planning.intake import importing
from planning.intake.first_start import first_start
from planning.jobs import lifecycle
from planning.models import (
    AuditEntry,
    Machine,
    Patient,
    Protocol,
    Run,
    Status,
    Structure,
    Team,
    Upload,
)
from planning.storage import incoming
from tests.planning.datasets import (
    BAD_DATASETS,
    as_upload,
    dicom_files,
    dicom_with_two_structure_sets,
    patient_files,
    patient_zip,
    zipped,
)
from tests.planning.rows import import_now, stored_files
from tests.support import dicom
from tests.support.openkbp import write_folder


@pytest.fixture
def work(shipped, django_capture_on_commit_callbacks):
    """Does every import that waits, and gives all uploads, oldest first."""

    def work():
        while upload := Upload.objects.filter(status=Status.QUEUED).first():
            with django_capture_on_commit_callbacks(execute=True):
                lifecycle.attempt(Upload, upload.pk, importing.execute)
        return list(Upload.objects.order_by("id"))

    return work


@contextmanager
def _limited(kind, most):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def test_an_import_keeps_the_case_and_not_the_upload(
    shipped, admin_user, django_capture_on_commit_callbacks
):
    with django_capture_on_commit_callbacks(execute=True):
        patient = import_now(patient_zip(), admin_user, label="H&N 7").patient
    target = patient.structures.get(name="PTV70")
    assert target.volume_cc == pytest.approx(6 * 6 * 5 * 0.8**3)
    assert (target.role, target.prescription_gy) == ("target", 70)
    assert patient.structures.get(name="LeftParotid").region == "Parotid_L"
    assert patient.load_case().name == "H&N 7"
    assert "Brainstem" in " ".join(patient.all_warnings)
    assert stored_files() == [patient.case_file.name]


@pytest.mark.parametrize("fault", BAD_DATASETS)
def test_a_bad_dataset_gets_one_sentence_and_leaves_nothing(
    fault, shipped, admin_client, django_capture_on_commit_callbacks
):
    make, cause = BAD_DATASETS[fault]
    admin_client.post("/uploads/", {"file": as_upload(make())})
    with django_capture_on_commit_callbacks(execute=True):
        lifecycle.attempt(Upload, Upload.objects.get().pk, importing.execute)
    upload = Upload.objects.get()
    assert upload.status == Status.FAILED
    assert cause in upload.error
    assert upload.error.endswith(".")
    assert ". " not in upload.error
    assert "incoming" not in upload.error
    assert cause in admin_client.get("/").text
    assert not Patient.objects.exists()
    assert not Structure.objects.exists()
    assert stored_files() == []
    admin_client.post(f"/uploads/{upload.pk}/dismiss/")
    assert "was not imported" not in admin_client.get("/").text


@pytest.mark.parametrize(
    ("form", "sentence"),
    [({}, "Choose a file"), ({"file": as_upload(b"")}, "The file is empty")],
)
def test_the_form_refuses_what_needs_no_worker(form, sentence, shipped, admin_client):
    assert sentence in admin_client.post("/uploads/", form).text
    assert not Upload.objects.exists()


@pytest.mark.parametrize(
    ("limit", "sentence"),
    [
        ("planning.storage.incoming.MAX_UPLOAD_BYTES", incoming.TOO_LARGE),
        ("planning.intake.receiving._MAX_BODY_BYTES", incoming.TOO_LARGE),
        ("planning.storage.incoming.MAX_MEMBERS", incoming.TOO_MANY),
        ("django.conf.settings.DATA_UPLOAD_MAX_NUMBER_FILES", incoming.TOO_MANY),
    ],
)
def test_an_upload_past_a_limit_is_refused(limit, sentence, admin_client, monkeypatch):
    monkeypatch.setattr(limit, 2)
    for path in "/uploads/", "/api/uploads":
        assert (
            sentence in admin_client.post(path, {"file": [as_upload(b"123") for _ in "abc"]}).text
        )
    assert (Upload.objects.count(), stored_files()) == (0, [])


def test_the_page_wants_its_csrf_token(admin_user):
    client = Client(enforce_csrf_checks=True)
    client.force_login(admin_user)
    token = str(client.get("/").context["csrf_token"])
    for path, status in ("/uploads/", 302), ("/api/uploads", 202):
        assert client.post(path, {"file": as_upload(b"x")}).status_code == 403
        form = {"csrfmiddlewaretoken": token, "file": as_upload(b"x")}
        assert client.post(path, form).status_code == status


def test_no_room_while_the_files_arrive(admin_client):
    with _limited(resource.RLIMIT_FSIZE, 100_000):
        response = admin_client.post("/api/uploads", {"file": as_upload(bytes(300_000))})
    assert (response.status_code, response.json()) == (422, {"detail": incoming.DISK_FULL})
    assert (Upload.objects.count(), stored_files()) == (0, [])


@pytest.mark.parametrize("when", ["incoming", ".name", "case", "dose"])
def test_a_full_disk_leaves_nothing(when, admin_client, work, monkeypatch):
    save = default_storage.save

    def save_a_part(name, content):
        if when not in name:
            return save(name, content)
        save(name, ContentFile(b"part"))
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(default_storage, "save", save_a_part)
    answer = admin_client.post("/api/uploads", {"file": as_upload(zipped(dicom_files()))}).json()
    assert (answer.get("detail") or work()[0].error) == incoming.DISK_FULL
    assert (Patient.objects.count(), stored_files()) == (0, [])


def test_a_folder_of_1100_slices_needs_few_open_files(admin_client, work):
    patient = dicom.Patient()
    slices_mm = [n - 549.5 for n in range(1100)]
    ct = patient.ct(slices_mm, shape=(8, 8), spacing_mm=(20, 20))
    files = dicom.as_files(ct, RS=patient.structure_set(dicom.usual_rois(slices_mm), ct))
    form = {"file/export/CT": [as_upload(data, name) for name, data in files.items()]}
    with _limited(resource.RLIMIT_NOFILE, 256):
        admin_client.post("/uploads/", form)
        (upload,) = work()
    assert "1100 slices" in upload.choices[0]["description"].replace(",", "")
    assert upload.patient.structures.get(name="PTV_6000").volume_cc == pytest.approx(3 * 2 * 2)


def test_one_bad_patient_stops_no_other(admin_client, work):
    broken = patient_files() | {"ct.csv": ",data\n5,1000\nsix,1000\n"}
    form = {
        "file/cohort/pt_1": [as_upload(text.encode(), name) for name, text in broken.items()],
        "file/cohort": [
            as_upload(zipped(patient_files()), "pt_2.zip"),
            as_upload(zipped(dicom_files()), "Smith.zip"),
            as_upload(b"Dear colleague,", "letter.txt"),
        ],
    }
    first_id = admin_client.post("/api/uploads", form).json()["id"]
    smith, bad, good = work()
    assert (smith.patient.label, good.patient.label) == (f"P-{smith.pk:04}", "pt_2")
    assert (bad.label, bad.patient) == ("pt_1", None)
    assert "ct.csv" in bad.error
    (skipped,) = good.patient.skipped_files
    assert skipped not in " ".join(good.patient.warnings)
    assert "1 skipped file" in admin_client.get(good.patient.get_absolute_url()).text
    assert admin_client.get(f"/api/uploads?batch_id={first_id}").json()["count"] == 3
    assert not [path for path in stored_files() if "incoming" in path]


def test_a_label_is_numbered_and_equal_file_names_are_kept_apart(admin_client, work):
    files = [as_upload(zipped(dicom_files(seed=seed)), "export.zip") for seed in "ab"]
    admin_client.post("/uploads/", {"file": files, "label": "L" * 80})
    assert [upload.patient.label for upload in work()] == ["L" * 78 + " 1", "L" * 78 + " 2"]


def test_a_zip_with_no_folder_gives_its_name_to_an_openkbp_patient(admin_client, work):
    admin_client.post("/uploads/", {"file": as_upload(zipped(patient_files()), "pt_9.zip")})
    assert work()[0].patient.label == "pt_9"


def test_an_admin_of_two_teams_says_which(admin_user, admin_client, work):
    other, viewed = (Team.objects.create(name=name) for name in ("Lung", "Breast"))
    other.memberships.create(user=admin_user, roles=["admin"])
    viewed.memberships.create(user=admin_user, roles=["planner"])
    for team_id, status in ("", 422), (viewed.pk, 403), (viewed.pk + 1, 404), (other.pk, 202):
        form = {"file": as_upload(zipped(dicom_files())), "team_id": team_id}
        assert admin_client.post("/api/uploads", form).status_code == status
    assert work()[0].patient.team == other
    received, imported = AuditEntry.objects.filter(action="upload")
    assert received.team_id == imported.team_id == other.pk


def test_the_same_upload_points_to_its_patient_within_the_team(admin_user, admin_client, work):
    files = dicom_files()
    renamed = {f"{999 - number}": data for number, data in enumerate(files.values())}
    first = import_now(zipped(files), admin_user, "First").patient
    again = import_now(zipped(renamed, "other/"), admin_user, "Second")
    assert (again.outcome, again.patient, again.notes) == ("duplicate", first, [])
    assert (first.reference_doses.count(), first.clinic_plans.count()) == (1, 1)
    assert "is here already" in admin_client.get("/").text
    admin_client.post(f"/uploads/{again.pk}/dismiss/")
    assert "is here already" not in admin_client.get("/").text
    assert import_now(zipped(dicom_files("PTV_5000")), admin_user).outcome == "imported"
    other = Team.objects.create(name="Lung")
    importing.start_import(as_upload(zipped(files)), "", team=other, user=None)
    assert work()[-1].patient.team == other


def test_the_same_anatomy_gains_a_new_dose_and_plan(shipped, admin_user):
    maker = dicom.Patient()
    files = maker.files()
    first = import_now(zipped(files), admin_user).patient
    plan = maker.plan([dicom.beam(45), dicom.beam(200)])
    dose = maker.dose(plan, dose_gy=lambda *_: 30.0)
    upload = import_now(zipped(files | dicom.as_files(RP=plan, RD=dose)), admin_user)
    assert (upload.outcome, upload.patient) == ("extended", first)
    assert upload.notes[0].startswith("Added the dose")
    old, new = first.reference_doses.all()
    assert old.name != new.name
    assert new.load_dose().dose_gy.max() == pytest.approx(30)
    assert [row.gantry_deg for row in first.clinic_plans.all()] == [[0, 120, 240], [45, 200]]
    assert first.dicom_source.frame_of_reference_uid == maker.frame_uid


def test_openkbps_dose_is_a_reference(shipped, admin_user):
    dose = patient_files()["PTV70.csv"].replace(",\n", ",70\n")
    patient = import_now(patient_zip({"dose.csv": dose}), admin_user).patient
    assert patient.reference_doses.get().load_dose().dose_gy.max() == 70
    assert (patient.is_confirmed, patient.dicom_source) == (True, None)


def test_the_user_picks_among_structure_sets(admin_client, work):
    admin_client.post("/uploads/", {"file": as_upload(zipped(dicom_with_two_structure_sets()))})
    path = f"/api/uploads/{work()[0].pk}"
    upload = admin_client.get(path).json()
    assert (upload["outcome"], upload["patient_id"]) == ("needs_choice", None)
    (key,) = (c["key"] for c in upload["choices"] if "2 structures" in c["description"])
    for given, status in ("#9", 422), (key, 202), (key, 422):
        response = admin_client.post(f"{path}/choice", {"key": given}, "application/json")
        assert response.status_code == status
    patient = work()[0].patient
    assert [row.name for row in patient.structures.all()] == ["PTV_6000", "Body"]
    assert stored_files() == [patient.case_file.name]


@pytest.mark.parametrize("end", ["expiry", "discard"])
def test_a_choice_that_is_not_made_leaves_nothing(
    end, admin_client, work, django_capture_on_commit_callbacks
):
    admin_client.post("/uploads/", {"file": as_upload(zipped(dicom_with_two_structure_sets()))})
    (upload,) = work()
    assert "Which one is to be planned?" in admin_client.get("/").text
    assert stored_files()
    with django_capture_on_commit_callbacks(execute=True):
        if end == "expiry":
            Upload.objects.update(ended_at=timezone.now() - timedelta(minutes=61))
            assert importing.EXPIRED in admin_client.get("/").text
        else:
            assert admin_client.delete(f"/api/uploads/{upload.pk}").status_code == 204
    assert stored_files() == []


def test_the_command_imports_what_it_can(shipped, team, tmp_path):
    write_folder(tmp_path / "pt_4", patient_files())
    (tmp_path / "two.zip").write_bytes(zipped(dicom_with_two_structure_sets()))
    out, errors = io.StringIO(), io.StringIO()
    paths = [tmp_path / name for name in ("gone.zip", "pt_4", "two.zip")]
    with pytest.raises(CommandError, match="2 patients could not") as failure:
        call_command("import_patients", *paths, stdout=out, stderr=errors)
    assert failure.value.returncode == 2
    assert "pt_4: imported" in out.getvalue()
    assert "gone.zip" in errors.getvalue()
    assert "--choose '#2'" in errors.getvalue()
    call_command("import_patients", paths[2], "--choose=#2", "--label=Two", stdout=out)
    assert [patient.label for patient in team.patients.all()] == ["Two", "pt_4"]
    with pytest.raises(CommandError, match="Head and neck"):
        call_command("import_patients", paths[1], "--team=Nobody")


def test_an_ordinary_user_sees_no_upload(shipped, admin_user, user_client):
    import_now(b"text", admin_user, label="Private")
    page = user_client.get("/").text
    assert "Private" not in page
    assert "Ask an admin to upload one" in page


def test_the_list_polls_until_the_import_has_ended(shipped, admin_user, admin_client, dataset):
    upload = importing.start_import(
        as_upload(dataset.read_bytes()), "", team=admin_user.memberships.get().team, user=admin_user
    )
    poll = f"/?seen={admin_client.get('/').context['state']}"
    assert admin_client.get(poll, headers={"HX-Request": "true"}).status_code == 204
    lifecycle.attempt(Upload, upload.pk, importing.execute)
    answer = admin_client.get(poll, headers={"HX-Request": "true"})
    assert answer.status_code == 286
    assert Patient.objects.get(label="small").get_absolute_url() in answer.text


@pytest.mark.django_db
def test_only_the_very_first_start_brings_the_phantom():
    first_start()
    lifecycle.attempt(Upload, Upload.objects.get().pk, importing.execute)
    run = Run.objects.get()
    assert run.patient.is_synthetic
    assert (run.settings.recommend, run.settings.beam_count) == (True, 7)
    run.patient.delete()
    first_start()
    assert not Upload.objects.exists()
    assert Protocol.objects.count() == len(shipped_protocols())
    assert Machine.objects.count() == 2


def test_a_changed_shipped_protocol_is_a_new_version_and_old_runs_keep_theirs(run):
    older_release = {**run.protocol.record, "title": "Older"}
    Protocol.objects.filter(pk=run.protocol_id).update(record=older_release)
    first_start()
    run = Run.objects.get()
    assert (run.protocol.version, str(run.protocol)) == (1, "Older")
    assert run.patient.default_protocol().version == 2
