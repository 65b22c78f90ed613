import json

import numpy as np
import pytest

from bao_site.cli import runner
from optimizer.formats.arrays import parse_case
from tests.support.dicom import Patient
from tests.support.openkbp import box, patient_files, sparse_csv, under, write_folder, write_zip

QUICK = ("--beams", 3, "--beamlet-mm", 10, "--max-evaluations", 6, "--workers", 1)
IDEAL = ("--delivery", "ideal")


def neck_files(target_j=(64, 70)):
    """With a parotid in front of the target, in the way of a beam at 0°."""
    parotid = sparse_csv(box((51, 55), target_j, (58, 64)))
    return patient_files(target_j) | {"LeftParotid.csv": parotid}


@pytest.fixture
def neck(tmp_path):
    return write_folder(tmp_path / "pt_7", neck_files())


def test_the_verdicts_numbers_are_those_of_the_written_doses(bao, neck, tmp_path):
    out = tmp_path / "out"
    options = (*QUICK, *IDEAL, "--forbid", "330-30", "--no-more-beams")
    result = bao("recommend", neck, *options, "--json", "--out", out).json
    verdict, plans = result["verdict"], result["plans"]
    assert [plan["file"] for plan in plans] == ["equispaced-3", "exchange-3"]
    assert (verdict["baseline"], verdict["recommended"]) == (0, 1)
    assert "forbidden sector" in verdict["text"]
    assert plans[1]["couch_deg"] == [0, 0, 0]
    assert plans[1]["delivery"]["technique"] == "ideal"
    assert (out / "dicom" / "RP.exchange-3.dcm").exists()
    assert json.loads((out / "verdict.json").read_text())["verdict"] == verdict

    case = parse_case((out / "case.npz").read_bytes())
    old_gy, new_gy = (np.load(out / f"{plan['file']}.npz")["dose_gy"].ravel() for plan in plans)
    metrics = {"SpinalCord": np.max, "LeftParotid": np.mean}
    assert {organ["structure"] for organ in verdict["organs"]} == set(metrics)
    for organ in verdict["organs"]:
        voxels, metric = case.structure(organ["structure"]).voxels, metrics[organ["structure"]]
        expected = pytest.approx((metric(old_gy[voxels]), metric(new_gy[voxels])), abs=1e-3)
        assert (organ["baseline_gy"], organ["recommended_gy"]) == expected
    rises_gy = np.sort(np.delete(new_gy - old_gy, case.structure("PTV70").voxels))
    # Seventeen voxels of 60 mm³ make a cc.
    assert verdict["largest_increase"]["gy"] == pytest.approx(rises_gy[-17], abs=1e-3)
    assert f"{rises_gy[-17]:.1f} Gy over 1 cc" in verdict["text"]


def test_the_verdict_is_printed_and_written_before_more_beams_are_planned(
    bao, neck, tmp_path, monkeypatch
):
    def stop_at_nine(_follower, event):
        if event.beam_count == 9:
            raise KeyboardInterrupt

    monkeypatch.setattr(runner._Follower, "on_event", stop_at_nine)
    result = bao("recommend", neck, *QUICK, *IDEAL, "--out", tmp_path / "out")
    assert result.status == 130
    assert (
        json.loads((tmp_path / "out/verdict.json").read_text())["verdict"]["headline"] in result.out
    )
    assert "Left parotid mean" in result.out


def test_the_clinics_angles_and_dose_are_shown_beside_manual_ones(bao, tmp_path):
    patient = write_folder(tmp_path / "dicom", Patient().files())
    options = ("--angles", "10,100,200", "--beamlet-mm", 10, "--workers", 1, *IDEAL)
    result = bao("recommend", patient, "--target", "PTV=60", *options, "--json").json
    files = ["equispaced-3", "manual-3", "clinic-3", "equispaced-9", "equispaced-36"]
    assert [plan["file"] for plan in result["plans"]] == files
    verdict = result["verdict"]
    assert "The clinic’s three beams, planned on the same aim" in verdict["text"]
    assert [each["beam_count"] for each in verdict["more_beams"]] == [9, 36]
    assert "another dose model" in verdict["stored_doses"][0]["note"]
    assert result["verdict_seconds"] > 0


def test_a_recommendation_has_leaves_unless_told_otherwise(bao, neck):
    options = ("--angles", "60,180,300", "--beamlet-mm", 10, "--workers", 1, "--no-more-beams")
    for plan in bao("recommend", neck, *options, "--fractions", 20, "--json").json["plans"]:
        delivery = plan["delivery"]
        assert (delivery["technique"], delivery["fractions"]) == ("sliding-window", 20)
        # 3.5 Gy a fraction takes at least about 350 MU.
        assert delivery["mu"] > 300
        assert plan["sequencing_costs"]


def test_a_study_tables_the_verdicts(bao, tmp_path):
    files = under("pt_1", neck_files()) | under("pt_2", neck_files((58, 62)))
    study, out = write_zip(tmp_path / "two.zip", files), tmp_path / "out"
    result = bao("study", study, "--recommend", *QUICK, *IDEAL, "--json", "--out", out).json
    rows = {row["label"]: row for table in result["cohort"]["tables"] for row in table["rows"]}
    assert rows["Left parotid mean"]["values"] == [
        [organ["baseline_gy"], organ["recommended_gy"]]
        for case in result["cases"]
        for organ in case["verdict"]["organs"]
        if organ["structure"] == "LeftParotid"
    ]
    assert (out / "pt_2" / "verdict.json").exists()
    assert "of 2 patients." in (out / "study.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("recommend", "--beams", 13), "from 1 to 12, not 13"),
        (("recommend", "--fractions", 0), "fractions must be from 1 to 100"),
        (("recommend", "--delivery", "arc"), "invalid choice: 'arc'"),
        (("recommend", "--segments", 8), "need --delivery step-and-shoot"),
        (("plan", "--delivery", "step-and-shoot", "--segments", 0), "1 to 100 segments"),
        (("recommend", "--strategy", ""), "Choose at least one strategy"),
        (("plan", "--strategy", "clinic"), "pt_7 has none"),
    ],
)
def test_bad_options_are_named(bao, neck, arguments, message):
    result = bao(arguments[0], neck, *arguments[1:])
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_manual_and_fixed_beams_keep_their_couch_beside_the_search(bao, neck):
    beams = ("--angles", "80,80/-20,200", "--fixed", "30/20", "--noncoplanar", "--grid-deg", 90)
    result = bao("recommend", neck, *QUICK, *IDEAL, *beams, "--no-more-beams", "--json").json
    _, exchange, manual, turned = result["plans"]
    assert (manual["gantry_deg"], manual["couch_deg"]) == ([80, 80, 200], [0, 340, 0])
    assert sorted(exchange["couch_deg"]) == [0, 0, 20]
    assert {"gantry_deg": 30, "couch_deg": 20} in turned["direction_map"]["chosen"]
    assert (turned["file"], result["verdict"]["couch"]["plan"]) == ("noncoplanar-3", 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("plan", "--noncoplanar"), "The paper's comparison stays coplanar."),
        (("recommend", "--couch-positions", 2), "give that too"),
        (("recommend", "--angles", "10,80/"), "'80/' is no beam direction"),
    ],
)
def test_a_couch_option_that_cannot_apply_is_refused(bao, arguments, cause):
    result = bao(*arguments, "phantom")
    assert (result.status, cause in result.err) == (2, True)
