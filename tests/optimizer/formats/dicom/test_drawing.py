"""Structures as clinics draw them: on key slices, with gaps, and with loops that overlap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.formats.dicom.structures import structure_set_from
from optimizer.formats.sources import file_member
from tests.support.dicom import Patient, roi
from tests.support.shapes import circle, square

SLICES_MM = np.arange(-60.0, 61, 3)
KEYS_MM = [-45, -42, -30, -15, 15, 30, 42, 45]
QUICK = settings(derandomize=True, max_examples=15, deadline=None)


def on(planes_mm, *loops_mm):
    return [np.column_stack([p, np.full(len(p), z)]) for z in planes_mm for p in loops_mm]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """With `slices_mm` None, as `bao dvh` does."""
    path = tmp_path_factory.mktemp("drawing") / "RS.dcm"
    path.touch()
    return lambda *rois, slices_mm=SLICES_MM: structure_set_from(
        Patient().structure_set(rois), file_member(path), slices_mm
    )


@pytest.mark.parametrize("slices_mm", [SLICES_MM, None], ids=["CT", "no CT"])
@pytest.mark.parametrize("name", ["Cord", "PTV", "Odd", "External"])
def test_key_slices_are_bridged_and_it_is_said(read, name, slices_mm):
    drawn = read(roi(name, on(KEYS_MM, square(10))), slices_mm=slices_mm)
    assert drawn.contours[name].volume_cc == pytest.approx(9.3)
    assert not drawn.contours[name].gaps_mm
    (warning,) = drawn.warnings
    assert f"bridged by interpolating between them: {name}." in warning


def test_a_cord_that_runs_aslant_is_followed(read):
    polygons = [p for z in KEYS_MM for p in on([z], square(10) + np.array([0, z / 2]))]
    cord = read(roi("Cord", polygons)).contours["Cord"]
    assert cord.volume_cc == pytest.approx(9.3)
    assert cord.contains(np.array([(0, 0, 0), (0, 6, 0), (0, -6, 0.0)])).tolist() == [1, 0, 0]


def test_a_cone_on_three_slices_has_the_volume_of_all(read):
    def cone(planes_mm):
        return roi("PTV", [p for z in planes_mm for p in on([z], circle(20 + z / 2))])

    few, whole = (read(cone(z_mm)).contours["PTV"] for z_mm in ([-30, 0, 30], range(-30, 31, 3)))
    assert few.volume_cc == pytest.approx(whole.volume_cc)


def test_a_square_turns_into_a_disc_by_degrees_and_keeps_its_hole(read):
    polygons = on([0], square(40), circle(5)) + on([30], circle(20), circle(5))
    found = read(roi("Bladder", polygons)).contours["Bladder"]
    areas_mm2 = np.array([outline.moments()[0] for outline in found.outlines])
    assert areas_mm2 == pytest.approx(np.linspace(1600, 400 * np.pi, 11) - 25 * np.pi, rel=0.03)
    assert not found.contains(np.array([(0, 0, 15.0)])).any()


def test_each_part_is_bridged_to_its_own_counterpart(read):
    left, right = square(10) + np.array([30, 0]), square(10) - np.array([30, 0])
    found = read(roi("CTV", on([0, 15], left, right) + on([30], left))).contours["CTV"]
    assert found.volume_cc == pytest.approx(3.3 + 1.8)


@pytest.mark.parametrize("others_mm", [[6, 21, 36], range(6, 37, 3)], ids=["keys", "whole"])
def test_a_part_on_key_slices_is_bridged_beside_one_on_other_slices(read, others_mm):
    drawn = read(roi("CTV", on([0, 15, 30], square(10)) + on(others_mm, square(20) + 50)))
    assert drawn.contours["CTV"].volume_cc == pytest.approx(3.3 + 13.2)
    assert "bridged" in drawn.warnings[0]


def ball(z_mm):
    return [p for z in (-6, -3, 0, 3, 6) for p in on([z_mm + z], circle(np.sqrt(49 - z * z)))]


@pytest.mark.parametrize(
    ("first", "second", "is_unclear"),
    [
        (ball(0), ball(30), False),
        (ball(0), ball(18), True),
        (on([0, 3, 6], square(10)), on([12, 15, 18], square(10) + 40), False),
        (on([0, 3, 6], square(10)), on([24, 27, 30], square(10)), True),
        (on([0], square(10)), on([15], square(10)), True),
        (on([0], square(10)), on([9], square(10) + 40) + on([18], square(10) - 40), False),
    ],
    ids=["round", "round and close", "aside", "blunt", "single planes", "evenly spaced"],
)
def test_nodes_stay_separate(read, first, second, is_unclear):
    drawn = read(roi("GTVn", first + second))
    alone_cc = sum(read(roi("N", [p])).contours["N"].volume_cc for p in first + second)
    assert drawn.contours["GTVn"].volume_cc == pytest.approx(alone_cc)
    assert ["GTVn has a gap" in warning for warning in drawn.warnings] == [True] * is_unclear


def test_too_long_a_gap_is_left_open_in_an_organ_but_not_in_the_body(read):
    polygons = on([-45, -42, 42, 45], square(10))
    drawn = read(roi("Cord", polygons), roi("Skin", polygons, "EXTERNAL"))
    assert drawn.contours["Cord"].gaps_mm == ((-40.5, 40.5),)
    assert drawn.contours["Skin"].volume_cc == pytest.approx(9.3)
    assert "Cord has a gap between its contours at z = -42.0 and 42.0 mm" in drawn.warnings[1]


def test_a_stray_line_does_not_hide_a_skipped_slice(read):
    line = on([6], np.array([(0, 0), (1, 1), (2, 2)]))
    drawn = read(roi("Cord", on([0, 3, 9, 12], square(10)) + line))
    assert drawn.contours["Cord"].volume_cc == pytest.approx(1.5)


@pytest.mark.parametrize("slices_mm", [SLICES_MM, None], ids=["CT", "no CT"])
def test_planes_that_every_structure_lacks_take_no_volume(read, slices_mm):
    def lacking(reach_mm):
        return [z for z in range(-reach_mm, reach_mm + 1, 3) if z not in (-9, 0, 9)]

    rois = roi("PTV", on(lacking(15), square(40))), roi("Body", on(lacking(30), square(99)))
    assert read(*rois, slices_mm=slices_mm).contours["PTV"].volume_cc == pytest.approx(52.8)


@pytest.mark.parametrize("planes_mm", [[0], [0, 3], [0, 3, 6], [0, 3, 9]])
@pytest.mark.parametrize("other_mm", [np.arange(-10, 20), np.arange(-10.5, 20, 3), [0.5, 4]])
def test_other_structures_planes_do_not_shrink_a_small_organ(read, planes_mm, other_mm):
    rois = [
        roi("Lens_L", on(planes_mm, square(10))),
        roi("On MR", on(other_mm, square(10))),
        roi("Body", on(SLICES_MM, square(99))),
    ]
    for slices_mm in (SLICES_MM, None):
        found = read(*rois, slices_mm=slices_mm).contours["Lens_L"]
        assert found.volume_cc == pytest.approx((planes_mm[-1] + 3) / 10)


@QUICK
@given(st.sets(st.integers(0, 24), min_size=1), st.booleans())
def test_a_volume_is_the_same_with_and_without_the_ct(read, chosen, is_uneven):
    slices_mm = np.cumsum([5.0] * 8 + [2] * 9 + [5] * 8) if is_uneven else SLICES_MM[:25]
    rois = [
        roi("Odd", [p for n in chosen for p in on([slices_mm[n]], square(10 + n))]),
        roi("Body", on(slices_mm, square(99))),
    ]
    with_ct, without = (read(*rois, slices_mm=each) for each in (slices_mm, None))
    assert without.contours["Odd"].volume_cc == pytest.approx(with_ct.contours["Odd"].volume_cc)
    assert with_ct.warnings == without.warnings
    assert "Body" not in "".join(with_ct.warnings)


A, B = square(20), square(20) + np.array([10, 0])
KEYHOLE = np.vstack([square(20), square(20)[:1], square(10)[:1], square(10)[::-1]])


@pytest.mark.parametrize(
    ("loops", "area_mm2", "is_united"),
    [
        ([A, B], 600, True),
        ([A, B, square(4) - np.array([5, 0])], 584, True),
        ([A, B, square(4) + np.array([5, 0])], 584, True),
        ([square(60), A, B, square(4) - np.array([5, 0])], 3600 - 600 + 16, True),
        ([KEYHOLE, square(4) + np.array([10, 0])], 308, True),
        ([KEYHOLE, square(4)], 316, False),
        ([A, A + np.array([20, 0])], 800, False),
        ([A, square(10) + np.array([5, 0])], 300, False),
        ([A, A, A, square(10), square(10)], 300, False),
        ([A, np.vstack([A, A[:1]]) + 0.001], 400, False),
    ],
)
@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.randoms(use_true_random=False))
def test_loops_unite_however_they_are_written(read, loops, area_mm2, is_united, random):
    loops = [np.roll(p, random.randrange(4), axis=0)[:: random.choice([1, -1])] for p in loops]
    random.shuffle(loops)
    drawn = read(roi("Odd", on([0], *loops)))
    assert drawn.contours["Odd"].volume_cc == pytest.approx(3 * area_mm2 / 1000, rel=1e-3)
    assert ["united in Odd" in warning for warning in drawn.warnings] == [True] * is_united


def test_xor_stays_even_odd(read):
    drawn = read(roi("Odd", on([0], A, B), shape="CLOSEDPLANAR_XOR"))
    assert (drawn.contours["Odd"].volume_cc, drawn.warnings) == (pytest.approx(1.2), ())


def test_a_heap_of_loops_is_refused(read):
    with pytest.raises(InputError, match=r"Odd in RS\.dcm is too intricate"):
        read(roi("Odd", on([0], *(A + np.array([n / 20, 0]) for n in range(250)))))
