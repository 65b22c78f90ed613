"""A real DICOM patient, from the clinic's export to ours and back."""

import json
import zipfile

import pydicom
import pytest

from optimizer.formats.dataset import load_dataset
from tests.support.dicom import Patient, as_files, box, roi, usual_rois
from tests.support.dicompyler import dicompyler_dvhs
from tests.support.openkbp import write_folder


def test_the_dose_lands_on_the_clinics_own_images(bao, dciodvfy_errors, shared_data, tmp_path):
    clinic, out = tmp_path / "clinic", tmp_path / "out"
    zipfile.ZipFile(shared_data / "dicom" / "aria_lung_patient.zip").extractall(clinic)
    options = ("--target", "GTV-1=60", "--angles", "20,170", "--beamlet-mm", 20, "--no-tune")
    result = bao(
        "plan", clinic, *options, "--workers", 1, "--out", out, "--export-id", "L-1", "--json"
    )
    (plan,) = result.json["plans"]
    dose_file, plan_file = sorted((out / "dicom").iterdir())
    assert dciodvfy_errors(dose_file) == dciodvfy_errors(plan_file) == []

    headers = {
        (header := pydicom.dcmread(path, stop_before_pixels=True)).Modality: (path, header)
        for path in clinic.rglob("*.dcm")
    }
    (structure_file, structures), (_, ct) = headers["RTSTRUCT"], headers["CT"]
    dose, beams = pydicom.dcmread(dose_file), pydicom.dcmread(plan_file)
    assert (dose.PatientID, dose.StudyInstanceUID) == ("L-1", ct.StudyInstanceUID)
    assert dose.FrameOfReferenceUID == ct.FrameOfReferenceUID
    referenced = beams.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID
    assert referenced == structures.SOPInstanceUID

    # dicompyler-core takes whole voxels of the dose's grid, so only means can agree closely.
    stored = json.loads((out / "manual-2.json").read_text())["plan"]["assessment"]["structures"]
    means_gy = {each["structure"]: each["metrics"]["Mean[Gy]"] for each in stored}
    assert "Lungs-GTV" in {goal["structure"] for goal in plan["goals"]}
    dvhs = dicompyler_dvhs(structure_file, dose_file, ["GTV-1", "Lung-Left", "Lung-Right"])
    assert dvhs.pop("GTV-1").mean == pytest.approx(60, rel=0.04)
    for name, dvh in dvhs.items():
        assert dvh.mean == pytest.approx(means_gy[name], rel=0.02, abs=0.05)

    for file in dose_file, plan_file:
        file.rename(clinic / file.name)
    again = load_dataset(clinic)
    ((reference,), (angles,)) = again.reference_doses, again.clinic_plans
    assert reference.dose.is_on(again.case.grid)
    assert angles.gantry_deg == (20, 170)
    target_mm = again.case.structure("GTV-1").centroid_mm(again.case.grid)
    assert angles.isocentre_mm == pytest.approx(target_mm, abs=1)


def test_an_export_id_needs_a_folder(bao):
    result = bao("plan", "phantom", "--export-id", "7")
    assert (result.status, "--out" in result.err) == (2, True)


def test_a_cord_with_an_open_gap_is_unknown(bao, tmp_path):
    maker = Patient()
    ct, (body, ptv, _) = maker.ct(), usual_rois()
    ends = [((-55, -45), (25, 35), (-30, -20)), ((45, 55), (25, 35), (20, 30))]
    cord = roi("Cord", [polygon for bounds_mm in ends for polygon in box(bounds_mm)])
    files = as_files(ct, RS=maker.structure_set([body, ptv, cord], ct))
    quick = ("--angles", "0", "--beamlet-mm", 10, "--no-tune", "--workers", 1, "--json")
    result = bao("plan", write_folder(tmp_path / "p", files), "--protocol", "lung", *quick).json
    (goal,) = [goal for goal in result["plans"][0]["goals"] if goal["structure"] == "Cord"]
    assert (goal["outcome"], goal["passed"]) == ("unknown", False)
    assert any("Cord is not drawn at z" in warning for warning in result["warnings"])
