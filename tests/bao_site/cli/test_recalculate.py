"""`bao recalculate` on synthetic plans, and on one that `bao plan` exported."""

import json

import numpy as np
import pydicom
import pytest

from tests.support.dicom import PATIENT_NAME
from tests.support.openkbp import write_folder
from tests.support.rtplan import metered_beam, metered_files


@pytest.mark.parametrize("technique", ["sliding-window", "step-and-shoot"])
def test_our_own_plan_comes_back_beside_the_clinics_ct(technique, bao, tmp_path):
    files = metered_files(with_dose=False)
    del files["RP.dcm"]
    clinic, out = write_folder(tmp_path / "clinic", files), tmp_path / "out"
    planned = bao(
        *("plan", clinic, "--angles", "20,170,260", "--delivery", technique, "--fractions", 30),
        *("--no-tune", "--workers", 1, "--out", out, "--export-like", clinic / "CT003.dcm"),
    )
    assert planned.status == 0, planned.err
    assert pydicom.dcmread(out / "dicom" / "RP.manual-3.dcm").PatientName == PATIENT_NAME
    assert "Quillfeather" not in planned.out + planned.err + (out / "manual-3.json").read_text()
    (out / "dicom").rename(clinic / "ours")
    result = bao("recalculate", clinic, "--gamma-pct", 0.5, "--gamma-mm", 0.1, "--json").json
    assert abs(result["gamma"]["largest_difference_pct"]) < 0.5
    assert result["gamma"]["pass_pct"] == 100
    assert {field["fractions"] for field in result["fields"]} == {30}


def test_the_report_and_the_files_say_the_same(bao, tmp_path):
    clinic, out = write_folder(tmp_path / "clinic", metered_files()), tmp_path / "out"
    printed = bao("recalculate", clinic, "--out", out).out
    record = json.loads((out / "recalculation.json").read_text())
    gamma = np.load(out / "gamma.npz")["gamma"]
    assert np.isfinite(gamma).sum() == record["gamma"]["points"]
    assert 100 * (gamma <= 1).sum() / record["gamma"]["points"] == pytest.approx(
        record["gamma"]["pass_pct"]
    )
    assert np.load(out / "dose.npz")["dose_gy"].max() == record["maximum_gy"]
    assert "global 3 %/3 mm, over 10 %" in printed
    assert "uncalibrated" in printed
    assert "already holds" in bao("recalculate", clinic, "--out", out).err


def test_a_plan_without_its_dose_has_no_gamma(bao, tmp_path):
    result = bao("recalculate", write_folder(tmp_path, metered_files(with_dose=False)), "--json")
    assert result.json["gamma"] is None
    assert any("no gamma" in warning for warning in result.json["warnings"])


def test_refusals_name_their_cause(bao, tmp_path):
    arc = metered_beam(0)
    arc.ControlPointSequence[1].GantryAngle = 90
    arcs = write_folder(tmp_path / "arc", metered_files([arc]))
    fixed = write_folder(tmp_path / "fixed", metered_files())
    for arguments, cause in (
        ([arcs], "beam 1 has an arc"),
        ([fixed, "--machine", "160-leaf"], "beams 1 and 2 have 60 leaf pairs"),
        ([fixed, "--plan", 2], "has 1 plan"),
        ([fixed, "--gamma-mm", 0], "distance must be from"),
        (["phantom"], "no RTPLAN"),
    ):
        result = bao("recalculate", *arguments)
        assert (result.status, cause in result.err) == (2, True), result.err
