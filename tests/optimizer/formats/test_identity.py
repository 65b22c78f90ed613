"""The patient and the study in exported files, as dcentvfy compares them with the CT's."""

import io
import shutil
import subprocess
import zipfile

import numpy as np
import pydicom
import pytest

from optimizer.errors import FieldError
from optimizer.formats.dataset import load_dataset
from optimizer.formats.export.dicom import DicomExport
from optimizer.formats.export.identity import HEAD_BYTES, identity_from
from optimizer.formats.machines import default_machine
from optimizer.model.plan import Fluence, PlanDose
from tests.support.dicom import BIRTH_DATE, PATIENT_ID, Patient, as_files, encoded
from tests.support.needs import skip_unless_ci
from tests.support.openkbp import write_folder
from tests.support.phantom import small_phantom
from tests.support.values import make_plan

STUDY = {"PatientSex": "F", "StudyDate": "20240131", "StudyTime": "081502.25", "StudyID": "S 7"}
TYPED = {
    "patient_id": PATIENT_ID,
    "patient_name": "Quillfeather^Zebedee",
    "birth_date": "1937-02-14",
    "sex": "f",
    "study_date": "20240131",
    "study_time": "08:15:02.25",
    "study_id": " S 7 ",
}


@pytest.fixture(scope="module")
def dcentvfy():
    program = shutil.which("dcentvfy") or skip_unless_ci("dcentvfy (dicom3tools) is not on PATH.")

    def findings(*paths):
        result = subprocess.run([program, *paths], capture_output=True, check=False)
        return (result.stdout + result.stderr).decode(errors="replace").splitlines()

    return findings


def export(dataset, identity, folder):
    grid = dataset.case.grid
    fluence = Fluence(0.0, 5.0, 0, 0, np.ones((2, 2), dtype=np.float32))
    plan_dose = PlanDose((fluence,), grid, np.ones(grid.shape, dtype=np.float32))
    files = DicomExport(dataset.case, dataset.dicom, identity).plan_files(
        make_plan("manual", 1), plan_dose, default_machine(), small_phantom()[1].protocol
    )
    return sorted(write_folder(folder, files).iterdir())


def clinic(folder, **values):
    patient = Patient()
    ct = patient.ct(**STUDY | values)
    write_folder(folder, as_files(ct, RS=patient.structure_set(None, ct)))
    return load_dataset(folder), folder / "CT003.dcm"


def test_typed_values_equal_the_cts_and_missing_ones_would_be_found(dcentvfy, tmp_path):
    dataset, ct = clinic(tmp_path / "in", ReferringPhysicianName="")
    assert dcentvfy(ct, *export(dataset, identity_from(TYPED), tmp_path / "typed")) == []
    assert dcentvfy(
        ct, *export(dataset, identity_from({"patient_id": PATIENT_ID}), tmp_path / "id")
    )


@pytest.mark.parametrize(
    ("character_set", "name"),
    [
        ("ISO_IR 100", "Quillfeather^Zebedee"),
        ("ISO_IR 100", "Müller^Zoë"),
        ("ISO_IR 192", "Müller^Zoë"),
        ("ISO_IR 144", "Иванов^Иван"),
        (["", "ISO 2022 IR 87"], "Yamada^Tarou=山田^太郎"),
    ],
)
def test_a_copy_equals_the_ct_in_any_alphabet(character_set, name, dcentvfy, tmp_path):
    values = {"SpecificCharacterSet": character_set, "PatientName": name, "PatientAge": "086Y"}
    dataset, ct = clinic(tmp_path / "in", StudyDescription="Neck", **values)
    identity = identity_from({"patient_id": PATIENT_ID}, ct.read_bytes(), dataset.dicom)
    paths = export(dataset, identity, tmp_path / "out")
    assert dcentvfy(ct, *paths) == []
    for file in map(pydicom.dcmread, paths):
        assert (file.PatientName, file.PatientBirthDate) == (name, BIRTH_DATE)
        assert ("SpecificCharacterSet" in file) == (not name.isascii())
    assert name not in repr(identity)


@pytest.mark.parametrize("archive", ["aria_lung_patient", "aria_head_phantom", "oncentra_phantom"])
def test_a_copy_equals_a_real_ct(archive, dcentvfy, dciodvfy_errors, shared_data, tmp_path):
    with zipfile.ZipFile(shared_data / "dicom" / f"{archive}.zip") as packed:
        slices = (packed.read(name) for name in packed.namelist() if name.endswith(".dcm"))
        data = next(d for d in slices if pydicom.dcmread(io.BytesIO(d)).Modality == "CT")
    (ct := tmp_path / "ct.dcm").write_bytes(data)
    dataset, _ = clinic(tmp_path / "in")
    tags = pydicom.dcmread(ct)
    source = type(dataset.dicom)(tags.StudyInstanceUID, tags.FrameOfReferenceUID, "1.2.3")
    dataset = type(dataset)(dataset.case, dicom=source)
    paths = export(dataset, identity_from({}, data[:HEAD_BYTES], source), tmp_path / "out")
    assert dcentvfy(ct, *paths) == []
    assert set(dciodvfy_errors(paths[1])) <= set(dciodvfy_errors(ct))


def test_another_patients_file_and_a_contradiction_are_refused(tmp_path):
    dataset, ct = clinic(tmp_path)
    stranger = encoded(Patient("another").ct()[0])
    for typed, original, field, cause in (
        ({}, stranger, "original_file", "another patient's"),
        ({}, b"name,id\n", "original_file", "not DICOM"),
        ({}, ct.read_bytes()[:600], "original_file", "cut short"),
        ({"patient_id": "MRN1"}, ct.read_bytes(), "patient_id", "differs"),
    ):
        with pytest.raises(FieldError, match=cause) as refusal:
            identity_from(typed, original, dataset.dicom)
        assert refusal.value.path == (field,)


@pytest.mark.parametrize(
    ("field", "typed"),
    [
        ("birth_date", "03/04/1950"),
        ("birth_date", "1950-02-30"),
        ("study_date", "14021937"),
        ("study_time", "25:00"),
        ("sex", "W"),
        ("study_id", "7" * 17),
        ("patient_name", "a^b^c^d^e^f"),
        ("patient_name", "Doe\\Jane"),
    ],
)
def test_a_value_is_refused_rather_than_guessed(field, typed):
    with pytest.raises(FieldError) as refusal:
        identity_from({field: typed})
    assert (refusal.value.path, typed in str(refusal.value)) == ((field,), False)
