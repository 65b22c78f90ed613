"""Margins, unions and differences, against the volumes that geometry gives."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

from optimizer.anatomy.derived import with_derived
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.contours import Contours
from optimizer.model.recipe import Derived, Recipe

GRID = Grid.centred((30, 60, 44), (2.0, 1.5, 3.0))
KINDS = pytest.mark.parametrize("is_drawn", [True, False], ids=["contours", "mask"])


def sphere(name, radius_mm, centre_mm, is_drawn):
    x, y, z = (axis - mm for axis, mm in zip(GRID.axes_mm, centre_mm, strict=True))
    if not is_drawn:
        squares = x**2 + y[:, None] ** 2 + z[:, None, None] ** 2
        return Structure.from_mask(name, squares <= radius_mm**2)
    turn = np.linspace(0, 2 * pi, 90, endpoint=False)
    rings = [
        np.column_stack([r * np.cos(turn), r * np.sin(turn), np.full(90, h)]) + centre_mm
        for h in z[np.abs(z) < radius_mm]
        for r in [np.sqrt(radius_mm**2 - h**2)]
    ]
    return Structure.from_contours(name, Contours.from_polygons(rings, GRID.axes_mm[2]), GRID)


def box(name, half_mm, is_drawn):
    x, y, z = half_mm
    planes_mm = GRID.axes_mm[2]
    rings = [
        np.array([(-x, -y, h), (x, -y, h), (x, y, h), (-x, y, h)], dtype=float)
        for h in planes_mm[np.abs(planes_mm) < z]
    ]
    drawn = Structure.from_contours(name, Contours.from_polygons(rings, planes_mm), GRID)
    return drawn if is_drawn else Structure(name, drawn.voxels)


def made(recipe, *structures, body=None):
    body = body or Structure.from_mask(BODY, np.ones(GRID.shape, dtype=bool))
    case = Case("solids", GRID, np.zeros(GRID.shape, dtype=np.int16), body, structures)
    return with_derived(case, [Derived("Made", recipe)]).structure("Made")


def ball_cc(radius_mm):
    return 4 / 3 * pi * radius_mm**3 / 1000


@KINDS
@pytest.mark.parametrize("margin_mm", [1, 5, 12])
def test_a_grown_sphere_is_a_sphere(is_drawn, margin_mm):
    centre_mm = (0.3, -0.7, 0.4)
    grown = made(Recipe(("A",), margin_mm), sphere("A", 20, centre_mm, is_drawn))
    assert grown.volume_cc(GRID) == pytest.approx(ball_cc(20 + margin_mm), rel=0.035)
    offsets_mm = GRID.centres_mm(grown.voxels) - centre_mm
    # A ball's second moment is r²/5 along every axis, however unequal the voxels' sides are.
    radii_mm = np.sqrt(5 * np.average(offsets_mm**2, axis=0, weights=grown.filled))
    # A mask places its poles only to within half a slice.
    assert radii_mm == pytest.approx([20 + margin_mm] * 3, abs=0.6 if is_drawn else 1)
    assert (grown.contours is not None) == is_drawn


@KINDS
def test_a_grown_box_has_steiners_volume(is_drawn):
    a, b, c, margin = 40, 30, 24, 7
    faces, edges = 2 * (a * b + b * c + a * c) * margin, pi * (a + b + c) * margin**2
    grown = made(Recipe(("A",), margin), box("A", (a / 2, b / 2, c / 2), is_drawn))
    expected_cc = (a * b * c + faces + edges) / 1000 + ball_cc(margin)
    assert grown.volume_cc(GRID) == pytest.approx(expected_cc, rel=0.01 if is_drawn else 0.04)


@KINDS
@pytest.mark.parametrize("is_body_drawn", [True, False])
def test_a_margin_ends_at_the_skin(is_drawn, is_body_drawn):
    body = box(BODY, (12, 12, 12), is_body_drawn)
    grown = made(Recipe(("A",), 30), sphere("A", 8, (0, 0, 0), is_drawn), body=body)
    assert grown.volume_cc(GRID) == pytest.approx(2.4**3)


@KINDS
def test_two_spheres_share_a_lens(is_drawn):
    pair = sphere("A", 20, (-8, 0, 0.4), is_drawn), sphere("B", 20, (8, 0, 0.4), is_drawn)
    lens_cc = pi * (4 * 20 + 16) * (2 * 20 - 16) ** 2 / 12 / 1000
    union, rest = made(Recipe(("A", "B")), *pair), made(Recipe(("A",), minus=("B",)), *pair)
    assert union.volume_cc(GRID) == pytest.approx(2 * ball_cc(20) - lens_cc, rel=0.02)
    assert rest.volume_cc(GRID) == pytest.approx(ball_cc(20) - lens_cc, rel=0.02)
    assert not made(Recipe(("A",), minus=("B",)), pair[0], replace(pair[0], name="B")).voxels.size


@pytest.mark.parametrize("seed", range(4))
def test_a_wider_margin_holds_a_narrower_one(seed):
    random = np.random.default_rng(seed)
    mask = np.zeros(GRID.shape, dtype=bool)
    mask[:4, 20:26, 20:26] = random.random((4, 6, 6)) < 0.1 * (1 + seed)
    inner = speckled = Structure.from_mask("A", mask)
    for margin_mm in np.sort(random.uniform(0.5, 10, 3)):
        outer = made(Recipe(("A",), float(margin_mm)), speckled)
        assert np.isin(inner.voxels, outer.voxels).all()
        assert outer.volume_cc(GRID) > inner.volume_cc(GRID)
        inner = outer
