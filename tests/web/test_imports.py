import pytest

from optimizer.formats.dataset import MAX_UPLOAD_BYTES
from optimizer.formats.protocols import shipped_protocols
from planning import imports, jobs
from planning.bootstrap import first_start
from planning.forms import UploadForm
from planning.models import Machine, Patient, Protocol, Run, Status, Structure, Upload
from tests.web.datasets import BAD_DATASETS, as_upload, patient_zip
from tests.web.rows import import_now, stored_files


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
        jobs.attempt(Upload, Upload.objects.get().pk, imports.execute)
    upload = Upload.objects.get()
    assert upload.status == Status.FAILED
    assert cause in upload.error
    assert upload.error.endswith(".")
    assert ". " not in upload.error
    assert "bao-import" not in upload.error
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


def test_a_file_past_the_limit_is_refused():
    file = as_upload(b"large")
    file.size = MAX_UPLOAD_BYTES + 1
    assert "larger than the limit" in UploadForm({}, {"file": file}).errors["file"][0]


def test_an_ordinary_user_sees_no_upload(shipped, admin_user, user_client):
    import_now(b"text", admin_user, label="Private")
    page = user_client.get("/").text
    assert "Private" not in page
    assert "Ask an admin to upload one" in page


def test_the_list_polls_until_the_import_has_ended(shipped, admin_user, admin_client, dataset):
    upload = imports.start_import(
        as_upload(dataset.read_bytes()), "", team=admin_user.memberships.get().team, user=admin_user
    )
    poll = f"/?seen={admin_client.get('/').context['state']}"
    assert admin_client.get(poll, headers={"HX-Request": "true"}).status_code == 204
    jobs.attempt(Upload, upload.pk, imports.execute)
    answer = admin_client.get(poll, headers={"HX-Request": "true"})
    assert answer.status_code == 286
    assert Patient.objects.get(label="small").get_absolute_url() in answer.text


@pytest.mark.django_db
def test_only_the_very_first_start_brings_the_phantom():
    first_start()
    jobs.attempt(Upload, Upload.objects.get().pk, imports.execute)
    run = Run.objects.get()
    assert run.patient.is_synthetic
    assert run.settings.strategies == ("equispaced", "iterative", "multistart", "exchange")
    run.patient.delete()
    first_start()
    assert not Upload.objects.exists()
    assert Protocol.objects.count() == len(shipped_protocols())
    assert Machine.objects.count() == 1


def test_a_changed_shipped_protocol_is_a_new_version_and_old_runs_keep_theirs(run):
    older_release = {**run.protocol.record, "title": "Older"}
    Protocol.objects.filter(pk=run.protocol_id).update(record=older_release)
    first_start()
    run = Run.objects.get()
    assert (run.protocol.version, str(run.protocol)) == (1, "Older")
    assert run.patient.default_protocol().version == 2
