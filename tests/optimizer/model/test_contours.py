import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.analysis.sampling import even_points
from optimizer.errors import InputError
from optimizer.model.case import Grid, Structure
from optimizer.model.contours import Contours
from optimizer.model.dose import DoseGrid
from tests.support.shapes import box, circle, prism, square

QUICK = settings(derandomize=True, max_examples=20, deadline=None)
GRID = Grid.centred((12, 40, 50), (2.0, 2.5, 3.0))
KEYHOLE = [
    *[(-10, -10), (10, -10), (10, 10), (-10, 10), (-10, 0)],
    *[(-5, 0), (-5, 5), (5, 5), (5, -5), (-5, -5), (-5, 0), (-10, 0)],
]
SHAPES = {
    "square": ([square(20)], 400),
    "hole": ([square(20), square(10)], 300),
    "hole drawn the other way": ([square(20), square(10)[::-1]], 300),
    "island in a hole": ([square(20), square(10), square(4)], 316),
    "two islands": ([square(8) - 9, square(6) + 9], 100),
    "keyhole": ([np.array(KEYHOLE, dtype=float)], 300),
    "bow tie": ([square(20)[[0, 1, 3, 2]]], 200),
    "disc": ([circle(10, 360)], np.pi * 100),
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.floats(0, 6.3), st.floats(0.02, 1.5), st.floats(-5, 5))
def test_a_shape_keeps_its_volume_however_it_is_turned_scaled_and_moved(shape, turn, scale, mm):
    polygons, area_mm2 = SHAPES[shape]
    turned = scale * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    contours = prism([polygon @ turned + mm for polygon in polygons], mm + np.array([0, 2, 4]))
    volume_cc = area_mm2 * scale**2 * 6 / 1000
    assert contours.volume_cc == pytest.approx(volume_cc, rel=1e-3)
    filled = Structure.from_contours("S", contours, GRID).filled
    assert filled.sum() * GRID.voxel_cc == pytest.approx(volume_cc, rel=1e-3)
    points_mm = contours.spread(even_points(3000))
    assert contours.contains(points_mm).all()
    assert points_mm.mean(axis=0) == pytest.approx(contours.centroid_mm, abs=0.05)


def test_a_hole_is_outside_and_its_island_inside():
    points_mm = np.array([(0, 0, 0), (3, 0, 0), (7, 0, 0), (11, 0, 0), (7, 0, 2.9), (7, 0, 3.1)])
    inside = prism(SHAPES["island in a hole"][0], [0, 2]).contains(points_mm)
    assert inside.tolist() == [True, False, True, False, True, False]


@pytest.mark.parametrize(
    ("planes_mm", "slices_mm", "height_mm"),
    [
        ([0, 2, 4], (), 6),
        ([0, 2, 4, 20, 22], (), 10),
        ([0, 2, 6, 8], np.arange(-4, 12, 2), 10),
        ([0, 4, 8, 12], np.arange(-4, 20, 2), 16),
        ([0, 1, 2, 5, 8], [0, 1, 2, 5, 8], 10),
        ([3.01], [0, 3, 6], 3),
    ],
)
def test_slabs_have_end_caps_and_bridge_only_a_short_gap(planes_mm, slices_mm, height_mm):
    assert prism([square(10)], planes_mm, slices_mm).volume_cc == pytest.approx(height_mm / 10)


def test_polygons_a_rounding_error_apart_share_a_plane():
    placed = [(square(20), 0), (square(10), 0.004), (square(20), 2), (square(10), 1.996)]
    polygons_mm = [np.column_stack([polygon, np.full(4, z_mm)]) for polygon, z_mm in placed]
    assert Contours.from_polygons(polygons_mm).volume_cc == pytest.approx(1.2, rel=0.01)


def test_a_line_has_no_volume_and_a_lone_plane_no_thickness():
    line = prism([np.array([(0, 0), (3, 7), (6, 14.0)])], [0, 2])
    assert (line.volume_cc, line.centroid_mm) == (0, None)
    with pytest.raises(InputError, match="thickness is unknown"):
        prism([square(10)], [0])


def test_voxels_hold_only_the_part_within_the_grid():
    structure = Structure.from_contours("S", box((40, 0, 0), (60, 10, 10)), GRID)
    assert structure.volume_cc(GRID) == pytest.approx(2)
    assert structure.filled.sum() * GRID.voxel_cc == pytest.approx(1)


@QUICK
@given(st.integers(0, 1000))
def test_a_linear_dose_is_read_exactly_between_uneven_nodes(seed):
    random = np.random.default_rng(seed)
    x, y, z = (np.cumsum(random.uniform(1, 4, size)) - 4 for size in (9, 10, 11))
    dose = DoseGrid(x, y, z, 50 + x + 2 * y[:, None] - z[:, None, None])
    points_mm = random.uniform(0, 5, (50, 3))
    doses_gy, covered = dose.sample(points_mm)
    assert covered.all()
    assert doses_gy == pytest.approx(50 + points_mm @ (1, 2, -1))


def test_a_dose_ends_half_a_cell_past_its_last_known_node():
    axis_mm = np.array([0.0, 2, 4])
    known = np.broadcast_to(axis_mm < 3, (3, 3, 3))
    dose = DoseGrid(axis_mm, axis_mm, axis_mm, 70.0 * known, known)
    doses_gy, covered = dose.sample(np.array([(x, 1, 1) for x in (-1.1, -0.9, 2.9, 3.1)]))
    assert (doses_gy.tolist(), covered.tolist()) == ([0, 70, 70, 0], [False, True, True, False])
