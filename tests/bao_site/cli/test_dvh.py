import zipfile

import pydicom
import pytest

from benchmarks.dvh_accuracy import OFFSETS, TOLERANCE_PCT, errors_pct
from tests.support.dicom import PTV_MM, Patient, box, roi
from tests.support.openkbp import write_folder


@pytest.fixture
def files(shared_data, tmp_path):
    """A sphere of radius 12 mm, in a dose that is 16 Gy at its centre and changes by 1 Gy a mm."""
    names = "STRUCTURES/Sphere_10_0.dcm", "DOSE GRIDS/Linear_AntPost_2mm_Aligned.dcm"
    with zipfile.ZipFile(shared_data / "dvh-reference" / "nelms2015.zip") as archive:
        return [archive.extract(name, tmp_path) for name in names]


def edit(path, **values):
    tags = pydicom.dcmread(path, force=True)
    tags.update(values)
    tags.save_as(path)


def test_at_most_30_analytic_values_are_missed_wherever_the_points_fall(shared_data):
    errors = errors_pct(shared_data, OFFSETS[:2])
    assert errors[0].size == 630
    assert (errors > TOLERANCE_PCT).sum(axis=(1, 2)).max() <= 30


def test_slices_that_no_structure_has_are_bridged_and_thick_ones_doubted(bao, tmp_path):
    def measured(planes_mm):
        rois = [roi("PTV", box(PTV_MM, planes_mm))]
        folder = write_folder(tmp_path / str(len(planes_mm)), Patient().files(rois))
        found = bao("dvh", folder / "RS.dcm", folder / "RD.dcm", "--json").json
        return found["structures"][0]["volume_cc"], " ".join(found["warnings"])

    volume_cc, warnings = measured([-9, -7, -3, -1, 1, 7, 9])
    assert volume_cc == pytest.approx(12)
    assert "bridged" in warnings
    assert "PTV are taken as slices up to 18 mm thick" in measured([-9, 9])[1]


def test_metrics_come_under_the_text_that_asked_for_them(bao, files):
    metrics = ["--metric", "mean[cGy]", "V100%[%]", "--metric", "D95%[Gy]"]
    found = bao("dvh", *files, *metrics, "--prescription-gy", 16, "--json").json
    (sphere,) = found["structures"]
    assert sphere["volume_cc"] == pytest.approx(7.238, rel=0.01)
    expected = {"mean[cGy]": 1600, "V100%[%]": 50, "D95%[Gy]": 7.245}
    assert sphere["metrics"] == pytest.approx(expected, rel=0.01)
    assert "FRACTION, not a whole plan's" in found["warnings"][0]
    edit(files[1], DoseSummationType="PLAN")
    assert "whole plan" not in bao("dvh", *files).out


def test_a_target_gets_its_indices_with_their_definitions(bao, files):
    tags = pydicom.dcmread(files[0], force=True)
    for item in tags.RTROIObservationsSequence:
        item.RTROIInterpretedType = "PTV"
    tags.save_as(files[0])
    (sphere,) = bao("dvh", *files, "--prescription-gy", 16, "--json").json["structures"]
    # A cap of 2 % of a sphere is 0.168 radii high.
    assert sphere["homogeneity_index"] == pytest.approx(2 * 12 * (1 - 0.168) / 16, rel=0.01)
    assert "(D2% − D98%) / D50%" in bao("dvh", *files, "--prescription-gy", 16).out


def test_a_structure_past_the_grid_keeps_its_volume_and_is_flagged(bao, files):
    tags = pydicom.dcmread(files[1], force=True)
    x, y, z = tags.ImagePositionPatient
    edit(files[1], ImagePositionPatient=[1, y, z])
    (sphere,) = bao("dvh", *files, "--json").json["structures"]
    assert (sphere["volume_cc"], sphere["uncovered_pct"]) == pytest.approx((7.238, 50), rel=0.01)
    table = bao("dvh", *files).out
    assert "≥ " in table
    assert "The dose is not known in 50.0 %" in table
    edit(files[1], ImagePositionPatient=[x + 500, y, z])
    (sphere,) = bao("dvh", *files, "--json").json["structures"]
    assert set(sphere["metrics"].values()) == {None}


def test_files_that_do_not_belong_together_are_refused(bao, files):
    swapped = bao("dvh", *files[::-1])
    assert (swapped.status, "RTSTRUCT" in swapped.err) == (2, True)
    edit(files[1], FrameOfReferenceUID="1.2.3")
    assert "another frame of reference" in bao("dvh", *files).err
