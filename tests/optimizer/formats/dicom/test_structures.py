import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.formats.dicom import read_structure_set
from optimizer.formats.dicom.people import without_people
from tests.support.dicom import CORD_MM, PTV_MM, Patient, as_files, box, rectangle, roi, usual_rois
from tests.support.openkbp import write_folder


@pytest.fixture
def with_rois(load, patient):
    return lambda *rois: load(patient.files([usual_rois()[0], *rois])).case


def volumes_cc(case, name):
    """By its contours, and by its voxels."""
    structure = case.structure(name)
    return structure.volume_cc(case.grid), structure.filled.sum() * case.grid.voxel_cc


def test_the_external_contour_is_the_body(clean):
    case = clean.case
    assert (case.outline_name, case.warnings) == ("External", ())
    assert volumes_cc(case, "Body") == pytest.approx((576, 576))
    assert volumes_cc(case, "PTV_6000") == pytest.approx((12, 12))


def test_lungs_that_the_body_contour_leaves_out_are_not_vacuum(load, patient):
    hollow = roi("Body", usual_rois()[0]["polygons"] + box(((-50, -30), (-20, 20), (-30, 30))))
    case = load(patient.files([hollow, usual_rois()[1]])).case
    assert case.outline_name == "Body"
    assert case.body.filled.sum() * case.grid.voxel_cc == pytest.approx(576)


def test_a_small_structure_called_body_is_no_outline_and_a_couch_no_structure(load, patient):
    couch = box(((-70, 70), (50, 60), (-30, 30)))
    rois = roi("Body", box(CORD_MM)), usual_rois()[1], roi("Top", couch, "SUPPORT")
    case = load(patient.files([*rois, roi("CouchSurface", couch)])).case
    assert [structure.name for structure in case.structures] == ["Body (2)", "PTV_6000"]
    assert case.body.volume_cc(case.grid) == pytest.approx(576, rel=0.02)
    assert "Top and CouchSurface" in case.warnings[0]


def test_contours_a_rounding_error_off_are_on_their_slices(with_rois):
    rng = np.random.default_rng(2)
    halves = box(((-20, 0), *PTV_MM[1:])) + box(((0, 10), *PTV_MM[1:]))
    case = with_rois(roi("PTV", [np.add(half, (0, 0, rng.uniform(-0.4, 0.4))) for half in halves]))
    assert case.structure("PTV").contours.z_mm.tolist() == [-7.5, -2.5, 2.5, 7.5]
    assert volumes_cc(case, "PTV") == pytest.approx((12, 12))
    assert case.warnings == ()


@pytest.mark.parametrize("stale", [[], Patient("earlier").ct()], ids=["missing", "stale"])
def test_without_references_contours_are_placed_by_coordinates(load, patient, stale):
    case = load(as_files(patient.ct(), RS=patient.structure_set(ct=stale))).case
    assert case.structure("PTV_6000").centroid_mm(case.grid) == pytest.approx((-5, -10, 0))
    (warning,) = case.warnings
    assert "placed by their coordinates" in warning


def test_another_frame_of_reference_is_refused_even_with_matching_slices(load, patient):
    ct = patient.ct()
    with pytest.raises(InputError, match=r"RS\.dcm is in another frame of reference"):
        load(as_files(ct, RS=Patient("other").structure_set(ct=ct)))


def test_what_has_no_volume_is_listed_and_the_rest_imports(load, patient):
    ct = patient.ct()
    rois = [
        *usual_rois(),
        roi("Unused", []),
        roi("Iso", [[(0, 0, 0)]], "ISOCENTER", "POINT"),
        roi("Wire", box(PTV_MM), shape="OPEN_PLANAR"),
        roi("Slant", [[(0, 0, 0), (10, 0, 0), (10, 10, 10)]]),
        roi("Cord", box(PTV_MM)),
        roi("On MR", box(PTV_MM)),
    ]
    structures = patient.structure_set(rois, ct)
    structures.StructureSetROISequence[-1].ReferencedFrameOfReferenceUID = "1.2.3"
    case = load(as_files(ct, RS=structures)).case
    found = {structure.name: structure.volume_cc(case.grid) for structure in case.structures}
    assert found == pytest.approx({"PTV_6000": 12, "Cord": 6, "Cord (2)": 12})
    assert case.warnings == (
        "Structures with equal names are told apart by a number: Cord (2).",
        "Left out, as empty: Unused.",
        "Left out, as only points: Iso.",
        "Left out, as only open contours: Wire.",
        "Left out, as not drawn on axial planes: Slant.",
        "Left out, as in another frame of reference: On MR.",
    )


def square(half_mm):
    return rectangle((-half_mm, half_mm), (-half_mm, half_mm), 2.5)


@pytest.mark.parametrize(
    ("polygons", "area_mm2"),
    [
        ([square(20), square(10)], 1600 - 400),
        ([square(20), square(10), square(5)], 1600 - 400 + 100),
        ([[*square(20), square(20)[0], square(10)[0], *square(10)[::-1]]], 1600 - 400),
        ([square(20), square(20)], 1600),
        ([square(0.3)], 0.36),
    ],
    ids=["hole", "island", "keyhole", "written twice", "smaller than a voxel"],
)
def test_volumes_follow_the_even_odd_rule(with_rois, polygons, area_mm2):
    case = with_rois(roi("Shape", polygons))
    assert volumes_cc(case, "Shape") == pytest.approx([5 * area_mm2 / 1000] * 2, rel=1e-4)


def test_a_structure_past_the_ct_keeps_its_volume_and_is_flagged(with_rois, load, patient):
    long = roi("Cord", box((*CORD_MM[:2], (0, 60)), np.arange(2.5, 60, 5)))
    case = with_rois(long)
    assert volumes_cc(case, "Cord") == pytest.approx((6, 3))
    assert "50 % of Cord lies past the CT" in case.warnings[-1]
    far = roi("Cord", box((*CORD_MM[:2], (500, 600)), [510, 515]))
    with pytest.raises(InputError, match="All structures lie outside the CT"):
        load(patient.files([far]))


def test_a_structure_set_is_read_without_its_ct(files, patient, tmp_path):
    folder = write_folder(tmp_path, files)
    found = read_structure_set(folder / "RS.dcm")
    volumes = {name: contours.volume_cc for name, contours in found.contours.items()}
    assert volumes == pytest.approx({"External": 576, "PTV_6000": 12, "Cord": 6})
    assert found.frame_of_reference_uid == patient.frame_uid
    with pytest.raises(InputError, match=r"RD\.dcm is a dose, not a structure set"):
        read_structure_set(folder / "RD.dcm")


@pytest.mark.parametrize(
    ("name", "word", "kept"),
    [
        ("PTV_MÜLLER_60", "muller", "PTV 60"),
        ("boostmuller", "muller", "boost"),
        ("GTV Ann", "ann", "GTV"),
        ("Annulus", "ann", "Annulus"),
        ("Lung-Left", "left", "Lung-Left"),
        ("Cord_Ring", "ring", "z_Cord"),
        ("PTV山田", "山田", "PTV"),
    ],
)
def test_a_name_goes_and_the_anatomy_stays(name, word, kept):
    assert without_people(name, [word]) == kept
