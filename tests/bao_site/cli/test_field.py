import numpy as np
import pytest

from tests.support.openkbp import box, patient_files, sparse_csv, write_folder


@pytest.fixture
def field(bao, tmp_path):
    def run(dataset, points, *more):
        (tmp_path / "points.csv").write_text("\n".join(["dx_mm,dy_mm,dz_mm", *points]))
        return bao("field", dataset, "--points", tmp_path / "points.csv", "--gantry", 90, *more)

    return run


@pytest.mark.parametrize("gantry_deg", [0, 230])
def test_a_real_patient_agrees_with_another_program(bao, shared_data, gantry_deg):
    points = shared_data / "dose-reference" / f"pt_1_gantry_{gantry_deg}.csv"
    patient = shared_data / "openkbp" / "pt_1.zip"
    result = bao("field", patient, "--gantry", gantry_deg, "--points", points, "--json").json
    reference = np.loadtxt(points, delimiter=",", skiprows=1)[:, 3]
    assert np.mean(np.abs(result["relative_dose"] - reference) <= 0.03) >= 0.95


def test_doses_are_relative_to_the_targets_centroid(field, small_patient):
    result = field(small_patient, ["0,0,0", "20,0,0", "-20,0,0", "0,40,0"], "--json").json
    # The target's middle is voxel (58.5, 66.5, 60.5) of a grid whose middle is 63.5.
    assert result["isocentre_mm"] == pytest.approx([15, -20, 9])
    centre, entrance, beyond, aside = result["relative_dose"]
    assert entrance > centre == 1 > beyond
    narrow = field(small_patient, ["0,40,0"], "--size-mm", 40, "--json").json
    assert narrow["relative_dose"][0] < 0.1 < 0.9 < aside


def test_gantry_90_with_couch_270_enters_from_above_the_head(field, small_patient):
    points, narrow = ["0,0,-15", "25,0,0"], ("--size-mm", 20, "--json")
    inferior, left = field(small_patient, points, "--couch", 270, *narrow).json["relative_dose"]
    assert 1 > inferior > 0.8 > 0.1 > left
    assert field(small_patient, points, "--couch", 90, *narrow).json["relative_dose"][0] > 1


def test_points_saved_by_a_spreadsheet_give_the_same_doses(field, small_patient, tmp_path):
    saved = tmp_path / "saved.csv"
    saved.write_bytes("Points\r\n\r\nDX mm;DY mm;DZ mm\r\n20,5;0;-4,5\r\n".encode("utf-16"))
    clean = field(small_patient, ["20.5,0,-4.5"], "--json").json
    assert field(small_patient, [], "--points", saved, "--json").json == clean


def test_points_outside_the_body_or_the_grid_have_no_dose(field, small_patient):
    points = ["0,0,0", "100,0,0", "1000,0,0", "1e308,-1e308,0"]
    result = field(small_patient, points, "--json").json
    assert result["relative_dose"] == [1, 0, 0, 0]
    assert "Points outside the body have no dose: 3 of 4." in result["warnings"]
    assert field(small_patient, points).out.count("  outside the body") == 3


@pytest.mark.parametrize(
    ("point", "more", "cause"),
    [
        ("0,0,0", ["--size-mm", 0], "The field's size must be from 5 to 400 mm, not 0."),
        ("0,0,0", ["--size-mm", "1e9"], "must be from 5 to 400 mm"),
        ("0,0,0", ["--gantry", "nan"], "'nan' is not a number"),
        ("0,inf,0", [], "points.csv, line 2: 'inf' is not a number."),
        ("", [], "no values below its header"),
    ],
)
def test_bad_input_gets_one_sentence(field, small_patient, point, more, cause):
    result = field(small_patient, [point], *more)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_a_case_that_fits_no_protocol_needs_a_target(field, tmp_path):
    files = patient_files()
    files["Lump.csv"] = files.pop("PTV70.csv")
    patient = write_folder(tmp_path / "pt_3", files)
    assert "name one with --target NAME=GY" in field(patient, ["0,0,0"]).err
    assert field(patient, ["0,0,0"], "--target", "Lump=60", "--json").json["targets"] == ["Lump"]


def test_an_isocentre_between_two_limbs_is_refused(field, tmp_path):
    limbs = np.concatenate([box((50, 70), j, (50, 70)) for j in ((40, 55), (73, 88))])
    files = {"ct.csv": sparse_csv(np.sort(limbs), "1000"), "PTV70.csv": sparse_csv(np.sort(limbs))}
    files["voxel_dimensions.csv"] = patient_files()["voxel_dimensions.csv"]
    assert "lies outside the body" in field(write_folder(tmp_path / "pt_4", files), ["0,0,0"]).err


def test_an_unused_column_may_hold_anything_and_is_named(field, small_patient, tmp_path):
    saved = tmp_path / "saved.csv"
    saved.write_text("dx_mm,dy_mm,dz_mm,Measured\n0,0,0,1\n0,0,0,\n0,0,0,n/a\n")
    result = field(small_patient, [], "--points", saved, "--json").json
    assert result["relative_dose"] == [1, 1, 1]
    assert result["warnings"] == ["Ignored, as no known column of saved.csv: 'Measured'."]
