import numpy as np
import pytest

from optimizer.anatomy.body import assemble_case, find_patient
from optimizer.formats.dataset import load_case
from optimizer.formats.phantom import make_phantom
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.regions import apply_protocol, choose_protocol
from optimizer.model.case import Grid, Structure


def scan(voxel_mm):
    """Air, and the voxels' x and y in mm."""
    count = round(400 / voxel_mm)
    grid = Grid.centred((12, count, count), (voxel_mm, voxel_mm, 5.0))
    x, y, _ = grid.centres_mm(np.arange(12 * count**2)).T.reshape(3, *grid.shape)
    return grid, np.full(grid.shape, -1000, dtype=np.int16), x, y


@pytest.mark.parametrize("voxel_mm", [2.5, 4.0])
def test_the_body_has_its_cavities_and_arm_but_no_couch_mask_or_clamp(voxel_mm):
    grid, hu, x, y = scan(voxel_mm)
    radius = np.hypot(x, y)
    patient = (radius < 90) | (np.hypot(x - 150, y) < 35)
    hu[(abs(radius - 105) < 2.5) & (y < 60)] = 100  # a mask, with air beneath
    hu[(y > 88) & (y < 130)] = 100  # a couch that the patient touches
    hu[(y > 95) & (y < 124) & (abs(x) < 190)] = -950  # and its foam core
    hu[(abs(x + 110) < 22) & (abs(y) < 20)] = 400  # a clamp that touches too
    hu[patient] = 20
    hu[np.hypot(x + 30, y) < 12] = -1000  # a windpipe
    hu[(radius < 82) & (x > 30)] = -750  # a lung, behind a wall of 8 mm
    hu[np.hypot(x + 20, y - 50) < 15] = 900  # a bone
    body = find_patient(hu, grid)
    assert body[patient].mean() > 0.995
    assert not body[(radius > 100) & (np.hypot(x - 150, y) > 50) & (y < 85)].any()
    assert not body[y > 105].any()


def test_a_structure_in_the_air_joins_the_body_with_a_warning():
    grid, hu, x, y = scan(5.0)
    hu[abs(x) < 50] = 0
    across_the_skin = Structure.from_mask("Boost", (abs(x - 50) < 10) & (abs(y) < 10))
    case = assemble_case("slab", grid, hu, [across_the_skin])
    assert np.isin(across_the_skin.voxels, case.body.voxels).all()
    assert case.warnings[0].startswith("50 % of Boost lies outside the patient")


def test_a_real_couch_is_left_out(shared_data):
    case = load_case(shared_data / "openkbp" / "pt_2.zip")
    hindmost = np.flatnonzero((case.hu > -500).any(axis=(0, 2)))[-1]
    body = case.body.mask(case.grid)
    couch = np.s_[:, hindmost - 3 :]
    assert body[couch].sum() < 0.01 * (case.hu[couch] > -500).sum()
    assert (case.hu[body] < -600).sum() * case.grid.voxel_cc > 1000, "the lungs belong to it"


@pytest.mark.parametrize("spacing_mm", [4.0, 10.0])
def test_the_phantom_has_bone_air_and_the_papers_structures(spacing_mm):
    case = make_phantom(spacing_mm)
    inside_hu = case.hu.ravel()[case.body.voxels]
    assert (inside_hu.min(), inside_hu.max()) == (-1000, 800)
    intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
    assert (intent.protocol.name, intent.warnings) == ("nasopharynx", ())
    assert len(case.structures) == 7
    assert case.grid.centroid_mm(case.structure("Parotid_L").voxels)[0] > 40
    assert "synthetic" in case.warnings[0]
    assert find_patient(case.hu, case.grid).ravel()[case.body.voxels].mean() > 0.98
