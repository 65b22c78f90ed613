import numpy as np
import pytest

from optimizer.analysis.beams_eye import direction_letters, silhouette, surface_mm
from optimizer.analysis.display import shares
from optimizer.dose.geometry import Beam
from optimizer.model.case import Grid, Position, Structure

GRID = Grid.centred((60, 120, 60), (2, 2, 2))


def _box(x_mm, y_mm, z_mm):
    x, y, z = (
        (low < axis) & (axis < high)
        for axis, (low, high) in zip(GRID.axes_mm, (x_mm, y_mm, z_mm), strict=True)
    )
    return Structure.from_mask("Box", z[:, None, None] & y[:, None] & x)


@pytest.mark.parametrize(
    ("position", "gantry_deg", "u_mm", "v_mm", "right"),
    [
        # From the front the box is 900 to 920 mm from the source, and from behind 1080 to 1100.
        (Position.HFS, 0, (20 / 0.92, 40 / 0.9), (30 / 0.92, 50 / 0.9), "L"),
        (Position.HFS, 180, (-40 / 1.08, -20 / 1.1), (30 / 1.1, 50 / 1.08), "R"),
        (Position.HFS, 90, (-100 / 0.96, -80 / 0.98), (30 / 0.98, 50 / 0.96), "P"),
        (Position.HFP, 0, (-40 / 1.08, -20 / 1.1), (30 / 1.1, 50 / 1.08), "R"),
        (Position.FFS, 0, (-40 / 0.9, -20 / 0.92), (-50 / 0.9, -30 / 0.92), "R"),
    ],
)
def test_a_box_to_the_left_front_and_top_casts_its_shadow(position, gantry_deg, u_mm, v_mm, right):
    beam = Beam(gantry_deg, (0, 0, 0), position)
    box = _box((20, 40), (-100, -80), (30, 50))
    [line] = silhouette(surface_mm(box, GRID), GRID, beam, 1000)
    assert (line[:, 0].min(), line[:, 0].max()) == pytest.approx(u_mm, abs=0.7)
    assert (line[:, 1].min(), line[:, 1].max()) == pytest.approx(v_mm, abs=0.7)
    assert direction_letters(beam.axes[0]) == right


def test_an_oblique_direction_names_its_main_part_first():
    assert direction_letters(Beam(60, (0, 0, 0)).axes[0]) == "PL"


def test_a_structure_smaller_than_a_voxel_at_the_grids_corner_has_an_outline():
    speck = Structure("Speck", np.array([0], np.int32), np.array([0.05], np.float32))
    grid, values = shares(speck, GRID)
    assert (values.shape, values[1, 1, 1], values.sum()) == ((3, 3, 3), 1, 1)
    assert grid.origin_mm == (-61, -121, -61)
    assert len(silhouette(surface_mm(speck, GRID), GRID, Beam(30, (0, 0, 0)), 1000)) == 1
