"""Expected volumes are those published with the sample data: contour area times spacing."""

import zipfile

import numpy as np
import pytest

from optimizer.anatomy.body import find_patient
from optimizer.errors import InputError
from optimizer.formats.dataset import find_datasets, load_dataset
from optimizer.formats.dicom import read_dose
from optimizer.formats.sources import open_source


@pytest.fixture
def export(shared_data):
    return lambda name: shared_data / "dicom" / f"{name}.zip"


def assert_volumes(case, expected_cc):
    for name, volume_cc in expected_cc.items():
        structure = case.structure(name)
        on_grid_cc = structure.filled.sum() * case.grid.voxel_cc
        assert [structure.volume_cc(case.grid), on_grid_cc] == pytest.approx(
            [volume_cc] * 2, rel=0.02
        )


def test_aria_head_phantom(export):
    dataset = load_dataset(export("aria_head_phantom"))
    assert dataset.case.outline_name == "BODY"
    assert_volumes(dataset.case, {"Body": 6870, "BrainStem": 33.9, "CTV": 121.2})
    assert dataset.clinic_plans == ()
    stale, protons, other_set = dataset.case.warnings
    assert "names another structure set" in other_set
    assert "placed by their coordinates" in stale
    assert "beams 1, 2 and 3 (protons)" in protons


def test_aria_lung_patient(export):
    case = load_dataset(export("aria_lung_patient")).case
    expected_cc = {"GTV-1": 156.4, "Spinal-Cord": 44.6, "Lung-Left": 2268, "Lung-Right": 2958}
    assert_volumes(case, expected_cc)
    left, right = case.structure("Lung-Left"), case.structure("Lung-Right")
    assert left.centroid_mm(case.grid)[0] > right.centroid_mm(case.grid)[0]
    assert np.median(case.hu.ravel()[right.voxels]) < -700
    patient = find_patient(case.hu, case.grid)
    assert patient.ravel()[np.concatenate([left.voxels, right.voxels])].all()
    assert not patient[0, -2:].any()


def test_oncentra_phantom(export):
    dataset = load_dataset(export("oncentra_phantom"))
    assert_volumes(dataset.case, {"Small": 4 * 4 * 37.5})
    assert dataset.clinic_plans[0].gantry_deg == (0, 90)
    assert len(dataset.reference_doses) == 1
    assert "sum of 3 beam doses" in dataset.case.warnings[0]
    assert len(dataset.skipped) == 6


def test_matrad_export_phantom(export):
    case = load_dataset(export("matrad_export_phantom")).case
    assert np.median(case.hu.ravel()[case.structure("Volume1").voxels]) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("name", ["raystation_without_ct", "odd_doses"])
def test_doses_without_a_ct_are_no_patient(export, name):
    with pytest.raises(InputError, match="holds no CT, only 3 doses"):
        load_dataset(export(name))


def doses(source, prefix):
    with open_source(source) as members:
        return [read_dose(m) for m in members if m.path.name.casefold().startswith(prefix)]


def test_raystations_beams_add_up_to_its_plan(export):
    plan, *beams = doses(export("raystation_without_ct"), "rd")
    assert [dose.summation_type for dose in (plan, *beams)] == ["PLAN", "BEAM", "BEAM"]
    assert np.allclose(sum(beam.dose.dose_gy for beam in beams), plan.dose.dose_gy, atol=1e-3)


def test_odd_doses_lie_where_their_tags_say(export):
    *feet_first, bare = (stored.dose for stored in doses(export("odd_doses"), "r"))
    for dose in feet_first:
        assert dose.x_mm[[0, -1]] == pytest.approx((-100.1, 99.9), abs=0.01)
        assert dose.z_mm[[0, -1]].tolist() == [-100, 100]
    assert bare.dose_gy.shape == (77, 65, 77)
    assert bare.z_mm[[0, -1]] == pytest.approx((-59, 18.5))
    assert (np.diff(bare.x_mm)[0], np.diff(bare.y_mm)[0]) == pytest.approx((1.007895, 1.03125))


def test_four_series_under_one_uid_are_told_apart_without_their_folders(shared_data, tmp_path):
    with zipfile.ZipFile(shared_data / "dvh-reference" / "nelms2015.zip") as archive:
        for number, name in enumerate(archive.namelist()):
            if name.endswith(".dcm") and (name.startswith("CT/") or "/Sphere" in name):
                flat = name.rpartition("/")[2] if "/Sphere" in name else str(number)
                (tmp_path / flat).write_bytes(archive.read(name))
    choices = {c.description.rpartition("from ")[2]: c for c in find_datasets(tmp_path)}
    scans = {
        "02": "300 slices, 0.2",
        "10": "60 slices, 1",
        "20": "30 slices, 2",
        "30": "20 slices, 3",
    }
    assert len(choices) == 10
    for name, choice in choices.items():
        assert choice.description.startswith(f"CT of {scans[name.split('_')[1]]} mm")
    case = load_dataset(tmp_path, choices["Sphere_10_0.dcm"].key).case
    assert_volumes(case, {"Sphere_10_0": 4 / 3 * np.pi * 1.2**3})
