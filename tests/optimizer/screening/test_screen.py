"""Cuts and collisions on synthetic patients, against geometry that shares no code with them."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from pydicom import dcmread

from optimizer.comparison.materials import prepare
from optimizer.formats.arrays import dump_case, parse_case
from optimizer.formats.dataset import load_case
from optimizer.formats.machines import default_machine
from optimizer.formats.phantom import make_pelvis
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching import apply_protocol, choose_protocol
from optimizer.model.case import BODY, Case, Grid, Position, Structure
from optimizer.model.collimator import Clearance
from optimizer.model.constraints import Constraints
from optimizer.model.direction import Direction
from optimizer.model.objection import Reason
from optimizer.model.settings import RECOMMENDATION
from optimizer.screening.cuts import Side, find_cuts
from optimizer.screening.screen import DirectionScreen
from tests.support.materials import patient_files
from tests.support.openkbp import write_folder
from tests.support.phantom import small_phantom

MACHINE = default_machine()
ROOMY = replace(MACHINE, clearance=Clearance(head_diameter_mm=200, head_distance_mm=800))
"""So that no collision hides what the cuts do."""
GRID = Grid.centred((70, 50, 80), (5.0, 5.0, 4.0))
Z, Y, X = np.meshgrid(*GRID.axes_mm[::-1], indexing="ij")
TURNED = [Direction(g, c) for g in range(10, 360, 20) for c in (20, 50, 90, 310, 340)]


def trunk(x, y, radii=(150, 100)):
    return (x / radii[0]) ** 2 + (y / radii[1]) ** 2 <= 1


def patient(body, centre=(0, 0, 0), position=Position.HFS):
    x, y, z = centre
    target = Structure.from_mask("PTV", (X - x) ** 2 + (Y - y) ** 2 + (Z - z) ** 2 <= 18**2)
    hu = np.where(body, 0, -1000).astype(np.int16)
    return Case("synthetic", GRID, hu, Structure.from_mask(BODY, body), (target,), (), position)


def screen_of(case, machine=MACHINE, **options):
    voxels = case.structures[0].voxels
    return DirectionScreen(case, machine, voxels, case.grid.centroid_mm(voxels), **options)


def reasons(screen, gantry_deg, couch_deg=0):
    return {each.reason for each in screen.objections(Direction(gantry_deg, couch_deg))}


def enters_by_plane(case, direction, normal, level_mm, radii=(150, 100)):
    """Whether a ray to a target voxel meets the plane within the trunk. Head first and supine."""
    targets = case.grid.centres_mm(case.structures[0].voxels)
    gantry, couch = np.radians([direction.gantry_deg, direction.couch_deg])
    along = np.sin(gantry) * np.cos(couch), -np.cos(gantry), -np.sin(gantry) * np.sin(couch)
    rays = targets.mean(axis=0) + 1000 * np.array(along) - targets
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (level_mm - targets @ normal) / (rays @ normal)
        x, y, z = (targets + shares[:, None] * rays).T
    return bool(((shares > 0) & (shares < 1) & trunk(x, y, radii) & (np.abs(z) < 140)).any())


@pytest.mark.parametrize(
    ("slant_deg", "turn_deg"), [(0, 0), (8, 30), (25, 90), (40, 200), (60, 0), (75, 20), (150, 300)]
)
def test_no_trusted_beam_enters_by_a_cut_at_any_slant(slant_deg, turn_deg):
    slant, turn = np.radians([slant_deg, turn_deg])
    normal = np.array([np.sin(slant) * np.cos(turn), np.sin(slant) * np.sin(turn), np.cos(slant)])
    case = patient(trunk(X, Y) & (np.stack([X, Y, Z], axis=-1) @ normal <= 50))
    screen = screen_of(case, ROOMY)
    by_cut = [each for each in TURNED if enters_by_plane(case, each, normal, 50)]
    assert len(by_cut) > 10
    assert all(Reason.CUT in reasons(screen, each.gantry_deg, each.couch_deg) for each in by_cut)
    assert sum(not screen.refusal(each) for each in TURNED) > 10


def test_a_noncoplanar_run_keeps_its_beams_at_couch_0_out_of_a_slanted_cut_too():
    normal = np.array([0.5, 0, 0.75**0.5])
    case = patient(trunk(X, Y) & (np.stack([X, Y, Z], axis=-1) @ normal <= 50))
    protocol = choose_protocol(case, shipped_protocols(), {"PTV": 60})
    intent = apply_protocol(case, protocol, {"PTV": 60})
    settings = replace(RECOMMENDATION, noncoplanar=True, constraints=Constraints(fixed_deg=(90,)))
    open_deg = prepare(case, intent, settings, MACHINE).settings.constraints.candidates_deg
    assert len(open_deg) > 200
    assert not any(enters_by_plane(case, Direction(deg), normal, 50) for deg in open_deg)
    assert enters_by_plane(case, Direction(100), normal, 50)
    assert prepare(case, intent, RECOMMENDATION, MACHINE).settings == RECOMMENDATION


def test_organs_that_go_on_past_a_cut_do_not_hide_it():
    case = patient(trunk(X, Y) & (np.abs(Z) < 60) | trunk(X, Y - 40, (20, 20)) & (np.abs(Z) < 100))
    assert [(cut.side, abs(cut.face_mm[0, 2])) for cut in find_cuts(case)] == [
        (Side.INFERIOR, 58),
        (Side.SUPERIOR, 58),
    ]


@pytest.mark.parametrize(
    ("seen", "circle_mm"),
    [(np.hypot(X + 25, Y) < 180, (-25, 0, 180)), (np.hypot(X, Y) < 155, None), (X < 130, None)],
    ids=["round and known", "round", "square"],
)
def test_a_side_that_the_field_of_view_lacks_is_refused_but_at_couch_0_only_named(seen, circle_mm):
    case = patient(trunk(X - 20, Y, (170, 100)) & seen)
    screen = screen_of(replace(case, field_of_view_mm=circle_mm))
    (objection,) = screen.objections(Direction(90))
    assert "cut off at the edge of its field of view" in objection.text
    assert screen.refusal(Direction(90)) is None
    assert screen.refusal(Direction(90, 5)) == objection
    assert reasons(screen, 0) == reasons(screen, 270) == set()


def test_skin_is_no_cut_be_it_a_crown_a_cylinder_or_a_back_on_the_couch():
    assert [cut.side for cut in find_cuts(small_phantom()[0])] == [Side.INFERIOR]
    lying = patient(trunk(X, Y) & (Y < 60))
    for case in make_pelvis(6.0), patient(trunk(X, Y, (110, 110))), lying:
        assert [cut.side for cut in find_cuts(case)] == [Side.INFERIOR, Side.SUPERIOR]


def test_a_beam_that_enters_the_neck_through_unscanned_shoulders_is_refused():
    screen = screen_of(patient(trunk(X, Y, (60, 60)) & (Z > -60)), ROOMY)
    # From 25° below, the rays meet the neck 30 mm above its cut, having passed the shoulder.
    assert "may first cross body" in screen.refusal(Direction(90, 25)).text
    assert screen.refusal(Direction(90, 335)) is None
    assert screen.leaves_scan(Direction(90, 335))
    assert not screen.leaves_scan(Direction(90, 358))


def test_the_head_meets_the_couch_where_its_corner_is_within_reach():
    case = patient(trunk(X, Y), centre=(60, -40, 0))
    # The couch's far lower edge is 60 + 281.5 mm to the side, and 40 + 97.5 + 75 mm down: 402 mm
    # from the isocentre, toward gantry 238°.
    for distance_mm, expected in (400, "hit"), (430, "come within 30 mm of"), (434, None):
        machine = replace(MACHINE, clearance=Clearance(head_distance_mm=distance_mm))
        texts = [each.text for each in screen_of(case, machine).objections(Direction(238))]
        assert texts == ([f"the linac's head would {expected} the couch"] if expected else [])
    assert reasons(screen_of(case), 122) == set()
    assert "turns at most 95°" in screen_of(case).refusal(Direction(0, 180)).text


@pytest.mark.parametrize("position", Position)
def test_the_head_may_stand_at_the_vertex_but_not_in_the_unscanned_trunk(position):
    case = replace(small_phantom()[0], position=position)
    screen = screen_of(case)
    at_vertex, at_feet = (270, 90) if position.startswith("H") else (90, 270)
    assert Reason.PATIENT in reasons(screen, 90, at_feet)
    assert Reason.PATIENT not in reasons(screen, 90, at_vertex)
    # Feet first, the couch's foot lies beyond the vertex.
    assert (Reason.COUCH in reasons(screen, 90, at_vertex)) == position.startswith("F")
    assert reasons(screen, 0) == set()


def test_metal_is_avoided_on_request_by_turned_beams_too():
    case = patient(trunk(X, Y))
    hu = case.hu.copy()
    hu[(np.abs(X - 100) < 8) & (np.abs(Y) < 8) & (np.abs(Z - 58) < 8)] = 8000
    case = replace(case, hu=hu)
    screen = screen_of(case, ROOMY, avoid_metal=True)
    assert screen.refusal(Direction(90, 330)).reason is Reason.METAL
    assert reasons(screen, 90) == reasons(screen, 270, 330) == reasons(screen, 90, 30) == set()
    assert screen_of(case, ROOMY).refusal(Direction(90, 330)) is None


def test_a_dicom_patient_keeps_its_field_of_view_when_it_is_cropped_and_stored(tmp_path):
    files = patient_files([])
    case = parse_case(dump_case(load_case(write_folder(tmp_path, files))))
    image = next(filter(lambda each: "Rows" in each, map(dcmread, map(BytesIO, files.values()))))
    (x_mm, y_mm, _), pixel_mm = image.ImagePositionPatient, image.PixelSpacing[0]
    half_mm = (image.Rows - 1) / 2 * pixel_mm
    expected_mm = x_mm + half_mm, y_mm + half_mm, half_mm + pixel_mm / 2
    assert case.field_of_view_mm == pytest.approx(expected_mm)


def test_a_noncoplanar_run_keeps_its_beams_at_couch_0_clear_of_the_couch_too():
    case = patient(trunk(X, Y), centre=(115, 0, 0))
    protocol = choose_protocol(case, shipped_protocols(), {"PTV": 60})
    intent = apply_protocol(case, protocol, {"PTV": 60})
    ready = prepare(case, intent, replace(RECOMMENDATION, noncoplanar=True), MACHINE)
    # The couch's far lower edge is 396 mm to the right and 175 mm below: 433 mm away, at 246°.
    assert ready.settings.constraints.forbids(246)
    assert not any(map(ready.settings.constraints.forbids, range(0, 170, 10)))
    assert any("too near the couch" in warning for warning in ready.warnings)
