import pytest

from tests.support.dicom import Patient
from tests.support.openkbp import patient_files, under, write_folder


def test_a_dicom_patient_is_shown_with_its_outline_plan_and_dose(bao, tmp_path):
    folder = write_folder(tmp_path, Patient(position="FFS").files() | {"notes.txt": "Dear"})
    found = bao("inspect", folder, "--json").json
    by_name = {structure["name"]: structure for structure in found["structures"]}
    assert by_name["External"]["volume_cc"] == pytest.approx(576)
    assert by_name["PTV_6000"]["centroid_mm"] == pytest.approx([-5, -10, 0])
    assert by_name["Cord"]["proposed_name"] == "SpinalCord"
    assert (found["position"], found["skipped"]) == ("FFS", ["notes.txt"])
    text = bao("inspect", folder).out
    assert "Clinic plan: gantry at 0°, 120°, 240°; isocentre (-5.0, -10.0, 0.0) mm" in text
    assert "Clinic dose: 18 × 14 × 4 voxels, at most 79.1 Gy" in text
    assert text.count("External") == 1


def test_several_patients_are_listed_to_choose_from(bao, tmp_path):
    folder = write_folder(tmp_path, under("a", Patient().files()) | under("b", patient_files()))
    choices = bao("inspect", folder, "--json").json["choices"]
    assert [choice["name"] for choice in choices] == ["a", "b"]
    assert "CT of 12 slices, 5 mm; 3 structures" in bao("inspect", folder).out
    assert bao("inspect", folder, "--patient", "a", "--json").json["name"] == "a"
