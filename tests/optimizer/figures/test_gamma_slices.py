import io

import numpy as np
import pytest
from PIL import Image

from optimizer.figures.gamma_slices import PLANES, Slice
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.dose import DoseGrid


@pytest.mark.parametrize(
    ("plane", "at_mm", "across", "down"),
    [("axial", 15, 0.85, 0.25), ("sagittal", 35, 0.25, 0.35), ("coronal", -25, 0.85, 0.35)],
)
def test_one_failing_point_shows_where_a_radiologist_expects_it(plane, at_mm, across, down):
    """It lies 35 mm to the left, 25 mm anterior and 15 mm superior, in a cube of 100 mm."""
    grid = Grid.centred((10, 10, 10), (10, 10, 10))
    body = Structure.from_mask(BODY, np.ones(grid.shape, dtype=bool))
    case = Case("cube", grid, np.zeros(grid.shape, dtype=np.int16), body, ())
    gamma = np.full(grid.shape, 0.99)
    gamma[6, 2, 8] = 1.01
    png = Slice(case, PLANES[plane], at_mm).gamma_png(DoseGrid.on(grid, gamma))
    red, _, blue = np.moveaxis(np.array(Image.open(io.BytesIO(png)), dtype=int), -1, 0)
    places = (np.argwhere(red > blue) + 0.5) / len(red)
    assert places.min(axis=0) == pytest.approx((down - 0.05, across - 0.05), abs=0.005)
    assert places.max(axis=0) == pytest.approx((down + 0.05, across + 0.05), abs=0.005)
