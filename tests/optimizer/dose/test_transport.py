"""Electrons and scatter in tissue that is not water, against Monte Carlo and against physics."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.dose.aperture import Aperture
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.dose.volumes import Fan, Volume
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.machine import Curve

MACHINE = replace(default_machine(), hu_to_density=Curve((-1000.0, 2000.0), (0.0, 3.0)))
BEAM = Beam(0.0, (0.0, 25.0, 0.0))
DEPTHS_MM = np.arange(5.0, 250, 10)

# ompmc 0.4.0, by `python -m benchmarks.lung`: the dose on the axis with the slab over that without,
# at 65, 85 … 245 mm, with a noise of 0.5 %.
SIMULATED = {
    20: [0.861, 0.868, 0.93, 1.0, 1.093, 1.374, 1.388, 1.398, 1.394, 1.403],
    50: [1.006, 1.025, 1.08, 1.144, 1.234, 1.303, 1.326, 1.35, 1.358, 1.369],
    75: [1.015, 1.04, 1.087, 1.147, 1.225, 1.268, 1.291, 1.317, 1.326, 1.343],
}


def slab(density, spacing_mm=2.5):
    """Water, 250 mm deep, with this density from 50 to 150 mm."""
    grid = Grid(
        (3, round(250 / spacing_mm), 3), (100, spacing_mm, 100), (-100, spacing_mm / 2, -100)
    )
    hu = np.where(np.abs(grid.axes_mm[1] - 100) < 50, 1000 * density - 1000, 0)
    body = Structure.from_mask(BODY, np.ones(grid.shape, dtype=np.bool_))
    return Case("slab", grid, np.tile(hu[:, None], (3, 1, 3)).astype(np.int16), body, ())


def on_axis(case, field_mm, machine=MACHINE, **how):
    points_mm = as_rows(np.outer(DEPTHS_MM, (0, 1, 0)))
    return DoseEngine(case, machine, **how).open_field(BEAM, field_mm, points_mm)


def over_water(field_mm, spacing_mm=2.5):
    return on_axis(slab(0.26, spacing_mm), field_mm) / on_axis(slab(1, spacing_mm), field_mm)


@pytest.mark.parametrize("spacing_mm", [2.0, 5.0])
@pytest.mark.parametrize("field_mm", [30, 100])
def test_a_lung_slab_agrees_with_the_reference_monte_carlo(shared_data, field_mm, spacing_mm):
    table = np.loadtxt(shared_data / "lung-slab/monte_carlo.csv", delimiter=",", skiprows=1)
    away = np.abs(np.abs(DEPTHS_MM - 100) - 50) > 10
    expected = table[table[:, 0] == field_mm, 2]
    assert over_water(field_mm, spacing_mm)[away] == pytest.approx(expected[away], rel=0.03)


@pytest.mark.parametrize(("field_mm", "tolerance"), [(20, 0.05), (50, 0.03), (75, 0.03)])
def test_other_fields_agree_with_monte_carlo_too(field_mm, tolerance):
    assert over_water(field_mm)[6::2] == pytest.approx(SIMULATED[field_mm], rel=tolerance)


def test_water_has_the_dose_of_the_commissioned_model():
    assert np.array_equal(on_axis(slab(1), 30), on_axis(slab(1), 30, transport=None))


def test_the_electrons_energy_moves_out_of_the_field_and_is_not_lost():
    across_mm = np.arange(-150.0, 151, 1)
    x_mm, z_mm = np.meshgrid(across_mm, across_mm)
    plane_mm = as_rows(np.column_stack([x_mm.ravel(), np.full(x_mm.size, 100), z_mm.ravel()]))
    old, new = (
        DoseEngine(slab(0.26), MACHINE, **how).open_field(BEAM, 30, plane_mm).reshape(x_mm.shape)
        for how in ({"transport": None}, {})
    )
    assert new[150, 150] < 0.9 * old[150, 150]
    assert new[150, 175] > 2 * old[150, 175]
    # Only scatter, which has gone farther than this plane reaches, is missing.
    assert 0.88 < new.sum() / old.sum() < 1


def test_a_higher_energy_loses_more_dose_in_lung():
    curve = MACHINE.primary.by_depth_mm
    deeper = replace(MACHINE.primary, by_depth_mm=Curve(tuple(2 * x for x in curve.x), curve.y))
    kept = [
        (on_axis(slab(0.26), 30, machine) / on_axis(slab(0.26), 30, machine, transport=None))[10]
        for machine in (MACHINE, replace(MACHINE, primary=deeper))
    ]
    assert kept[1] < kept[0] - 0.05


@pytest.mark.parametrize("density", [0.1, 0.26, 0.5])
def test_the_stretch_follows_its_equation(density):
    lack = np.zeros((5, 200, 5), dtype=np.float32)
    lack[:, 50:150] = 1 - density
    volume = Volume(lack, np.array([-20, 0.5, -20]), np.array([10.0, 1.0, 10.0]))
    depths_mm = np.array([40.0, 60, 100, 150, 160, 190])
    seen = np.float32([0 * depths_mm, 0 * depths_mm, 975 + depths_mm])
    grown = (1 / density - 1) * (1 - np.exp(-density * (depths_mm - 50).clip(0, 100) / 8))
    expected = grown * np.exp(-(depths_mm - 150).clip(0) / 8)
    assert volume.traced(BEAM, 1000, seen, Fan(4, 1, 8)) == pytest.approx(expected, 0.03, 0.01)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 2**16), st.floats(0, 360))
def test_no_mixture_of_air_lung_and_metal_gives_a_beamlet_a_negative_dose(seed, gantry_deg):
    random, grid = np.random.default_rng(seed), Grid.centred((12, 12, 12), (15, 15, 15))
    hu = random.choice([-1000, -1000, -800, -500, 0, 2000], grid.shape).astype(np.int16)
    case = Case("mixed", grid, hu, Structure.from_mask(BODY, np.ones(grid.shape, bool)), ())
    one = Aperture(5.0, 0, 0, np.ones((1, 1), dtype=np.bool_))
    points_mm = as_rows(random.uniform(-90, 90, (2000, 3)))
    dose = DoseEngine(case, MACHINE).dose(Beam(gantry_deg, (0, 0, 0)), one, one.is_open, points_mm)
    assert np.isfinite(dose).all()
    assert dose.min() >= 0 < dose.max()
