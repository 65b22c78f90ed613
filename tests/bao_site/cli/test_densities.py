"""Densities, metal and the largest field, through the commands."""

import json

import numpy as np
import pytest

from tests.support import dicom
from tests.support.materials import GAS_MM, patient_files, region, with_gas_and_metal
from tests.support.openkbp import write_folder

QUICK = ("--beamlet-mm", 10, "--no-tune", "--workers", 1, "--json")


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("densities") / "p", with_gas_and_metal())


@pytest.fixture
def field(bao, patient, tmp_path):
    (tmp_path / "points.csv").write_text("dx_mm,dy_mm,dz_mm\n0,-80,0\n")
    points = ("--points", tmp_path / "points.csv")
    return lambda *more: bao("field", patient, "--gantry", 0, *points, "--json", *more)


def test_inspect_lists_overrides_and_metal(bao, patient):
    result = bao("inspect", patient, "--json").json
    assert result["density_overrides"] == [
        {
            "structure": "Gas",
            "relative_electron_density": 1,
            "volume_cc": pytest.approx(119.04),
            "source": "the structure set",
        }
    ]
    assert any("0.29 cc at (53, 20, 0) mm" in warning for warning in result["warnings"])
    assert "Gas: 1 times water's electron density in 119.0 cc" in bao("inspect", patient).out


def test_a_field_follows_the_users_density(field):
    water, gas, dense = (
        field(*more).json for more in ((), *(("--density", f"Gas={d}") for d in ("CT", "1,5")))
    )
    assert gas["relative_dose"] < water["relative_dose"] < dense["relative_dose"]
    assert dense["density_overrides"][0]["source"] == "the user"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--density", "Gas"], "like Gas=1.0"),
        (["--density", "Gas=-1000"], "not HU"),
        (["--density", "Gas=nan"], "from 0 to 25"),
        (["--density", "Air=1"], "choose from PTV_6000, Gas"),
        (["--density", "Gas=1", "--density", "gas=2"], "twice"),
        (["--metal-density", "8000"], "not HU"),
    ],
)
def test_a_bad_density_is_refused(field, options, words):
    result = field(*options)
    assert result.status == 2
    assert words in result.err


def test_a_search_keeps_out_of_metal_and_the_plan_records_its_densities(bao, patient, tmp_path):
    search = ("--strategy", "equispaced,iterative", "--beams", 4, "--grid-deg", 45, "--avoid-metal")
    result = bao("plan", patient, *search, "--density", "Gas=0.5", "--out", tmp_path, *QUICK).json
    assert 90 not in result["plans"][1]["gantry_deg"]
    assert any("90° lies in the forbidden sector" in warning for warning in result["warnings"])
    assert not any("one isocentre" in warning for warning in result["warnings"])
    settings = json.loads((tmp_path / "iterative-4.json").read_text())["settings"]
    assert settings["densities"] == [{"structure": "Gas", "relative_electron_density": 0.5}]
    assert settings["constraints"]["forbidden"] == result["forbidden"] != []


@pytest.mark.parametrize(("half_mm", "is_too_long"), [(180, False), (220, True)])
def test_targets_that_no_field_covers_are_warned_of(bao, tmp_path, half_mm, is_too_long):
    slices_mm = np.arange(-245.0, 246, 10).tolist()
    maker = dicom.Patient()
    ct = maker.ct(slices_mm, hu=lambda x, y, _: dicom.phantom_hu(x, y, 0))
    rois = [
        dicom.roi("External", dicom.box((*dicom.WATER_MM[:2], (-250, 250)), slices_mm), "EXTERNAL"),
        dicom.roi("PTV_3600", dicom.box(((-10, 10), (-10, 10), (-half_mm, half_mm)), slices_mm)),
    ]
    folder = write_folder(tmp_path / "p", dicom.as_files(ct, RS=maker.structure_set(rois, ct)))
    warnings = bao("plan", folder, "--angles", "0", *QUICK).json["warnings"]
    assert any("from one isocentre" in w and "400 × 400 mm" in w for w in warnings) == is_too_long


@pytest.mark.parametrize(("gas", "role"), [("Pocket=1", "Used for"), ("Pocket=CT", "Ignored by")])
def test_a_structure_with_the_users_density_is_not_called_ignored(bao, tmp_path, gas, role):
    stated = {"REL_ELEC_DENSITY": 1} if gas.endswith("CT") else {}
    files = patient_files(regions=[region("Pocket", GAS_MM, **stated)])
    folder = write_folder(tmp_path / "p", files)
    warnings = bao("plan", folder, "--angles", "0", "--density", gas, *QUICK).json["warnings"]
    (told,) = [warning for warning in warnings if warning.endswith(": Pocket.")]
    assert told.startswith(role)
