"""Projection, depth, gains and apertures, against geometry."""

import numpy as np
import pytest

from optimizer.dose import ray_kernels
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.errors import InputError
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Position, Structure
from tests.support.phantom import small_phantom

ORIGIN = (0.0, 0.0, 0.0)
GRID = Grid.centred((40, 100, 100), (4.0, 2.0, 5.0))
"""x and z reach ±200 and ±100 mm, and y ±100 mm."""


def block(hu=0, body=True):
    inside = Structure.from_mask(BODY, np.full(GRID.shape, body))
    case = Case("block", GRID, np.full(GRID.shape, hu, dtype=np.int16), inside, ())
    return DoseEngine(case, default_machine())


def rows(*points_mm):
    return as_rows(np.array(points_mm, dtype=float))


@pytest.fixture(scope="module")
def water():
    return block()


def test_points_are_projected_by_similar_triangles():
    points = rows((10, -500, 20), (10, 0, 20), (-30, 500, 0))
    seen = ray_kernels.project(points, np.zeros(3), Beam(0, ORIGIN).axes, 1000.0)
    assert pytest.approx(np.array([(20, 40, 500), (10, 20, 1000), (-20, 0, 1500)])) == seen.T


@pytest.mark.parametrize(
    ("position", "gantry_deg", "entrance"),
    [
        (Position.HFS, 0, (0, -1, 0)),  # anterior
        (Position.HFS, 90, (1, 0, 0)),  # the patient's left
        (Position.HFS, 180, (0, 1, 0)),
        (Position.HFS, 270, (-1, 0, 0)),
        (Position.FFS, 90, (-1, 0, 0)),
        (Position.HFP, 0, (0, 1, 0)),
        (Position.HFP, 90, (-1, 0, 0)),
        (Position.HFDL, 0, (-1, 0, 0)),  # lying on the left side, with the right side up
    ],
)
def test_the_beam_enters_from_its_side(water, position, gantry_deg, entrance):
    sides_mm = 70 * np.vstack([np.eye(3), -np.eye(3)])
    dose = water.open_field(Beam(gantry_deg, ORIGIN, position), 40.0, as_rows(sides_mm))
    assert sides_mm[dose.argmax()] / 70 == pytest.approx(entrance)


def test_slabs_count_by_their_density():
    hu = np.zeros(GRID.shape, dtype=np.int16)
    hu[:, 10:20], hu[:, 30:50] = 3000, -999  # 20 mm of density 2.505, then 40 mm of air
    depths_mm = block(hu).depths_mm(Beam(0, ORIGIN), rows((0, -90, 0), (0, -50, 0), (0, 50, 0)))
    assert depths_mm == pytest.approx([10, 30 + 50.1, 90 + 50.1], abs=0.1)


def test_what_lies_outside_the_body_is_vacuum():
    body = np.ones(GRID.shape, dtype=bool)
    body[:, :25] = False
    assert block(0, body).depths_mm(Beam(0, ORIGIN), rows(ORIGIN)) == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("gantry_deg", [0, 17, 45, 305])
def test_depth_runs_along_the_oblique_and_divergent_ray(water, gantry_deg):
    points_mm = np.random.default_rng(0).uniform((-40, -80, -80), (40, -10, 80), (200, 3))
    turn = np.radians(gantry_deg)
    rays_mm = points_mm - 1000 * np.array([np.sin(turn), -np.cos(turn), 0])
    expected_mm = (points_mm[:, 1] + 100) * np.linalg.norm(rays_mm, axis=1) / rays_mm[:, 1]
    depths_mm = water.depths_mm(Beam(gantry_deg, ORIGIN), as_rows(points_mm))
    assert depths_mm == pytest.approx(expected_mm, abs=0.25)


def test_a_shadow_spreads_from_the_source():
    hu = np.zeros(GRID.shape, dtype=np.int16)
    hu[:, :10, 85:] = 3000  # the top 20 mm, from x = 140 mm, whose shadow begins at 170 mm below
    depths_mm = block(hu).depths_mm(Beam(0, ORIGIN), rows((155, 90, 0), (180, 90, 0)))
    slants = np.hypot(1, np.array([155, 180]) / 1090)
    assert depths_mm == pytest.approx(slants * [190, 190 + 20 * 1.505], abs=0.3)


def test_gains_follow_the_depth_table_the_inverse_square_and_the_field_size():
    seen = rows((0, 0, 1000), (0, 0, 2000), (0, 0, 500))
    table = np.array([[0, 10], [2, 20], [4, 40]], dtype=np.float32)
    depths_mm = np.array([0.5, 1, 99], dtype=np.float32)
    gains = ray_kernels.point_gains(seen, depths_mm, table, np.array([0, 0.5]), 1000.0)
    expected = [[1, 15], [2 / 4, 20 * 1.5 / 4], [4 * 4, 40 * 0.75 * 4]]
    assert gains == pytest.approx(np.array(expected), rel=1e-3)


@pytest.mark.parametrize(("gantry_deg", "beamlet_mm"), [(0, 5), (73, 10), (230, 2.5)])
def test_beamlets_cover_the_targets_with_a_margin_and_no_more(gantry_deg, beamlet_mm):
    case, _ = small_phantom()
    targets_mm = case.grid.centres_mm(case.structure("PTV59.4").voxels)
    isocentre_mm, turn = (3.0, -4.0, 6.0), np.radians(gantry_deg)
    x, y, z = (targets_mm - isocentre_mm).T
    scale = 1000 / (1000 - x * np.sin(turn) + y * np.cos(turn))
    u_mm, v_mm = (x * np.cos(turn) + y * np.sin(turn)) * scale, z * scale

    engine = DoseEngine(case, default_machine())
    aperture = engine.aperture(Beam(gantry_deg, isocentre_mm), as_rows(targets_mm), beamlet_mm)
    is_open = np.pad(aperture.is_open, 1)
    row, column = np.indices(is_open.shape)[..., None] - 1
    away_u_mm = np.abs((aperture.first_column + column) * beamlet_mm - u_mm)
    away_v_mm = np.abs((aperture.first_row + row) * beamlet_mm - v_mm)
    gap_mm = np.maximum(away_u_mm, away_v_mm).min(axis=2) - beamlet_mm / 2
    assert is_open[gap_mm < 4.99].all()
    assert not is_open[gap_mm > 5.01].any()


def test_a_point_at_the_source_is_refused(water):
    with pytest.raises(InputError, match="of the source or behind it"):
        water.open_field(Beam(0, ORIGIN), 100.0, rows((0, -990, 0)))
