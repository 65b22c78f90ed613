"""The factored operator, against plain NumPy and against its own adjoint."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from optimizer.dose.aperture import Aperture
from optimizer.dose.engine import DoseEngine, View, as_rows
from optimizer.dose.factors import CELL_MM
from optimizer.dose.geometry import Beam
from optimizer.dose.operator_kernels import TILE_ROWS, add_dose, back_project, find_spans, multiply
from optimizer.dose.transport import HALO_SIGMAS_MM
from optimizer.formats.machines import default_machine
from optimizer.kernels.simd import LANES
from optimizer.model.machine import Curve
from tests.support.phantom import small_phantom

SEEDS = st.integers(0, 2**16)
quickly = settings(derandomize=True, deadline=None, max_examples=25)


@cache
def horned_engine():
    machine = replace(default_machine(), off_axis=Curve((0.0, 100.0), (1.0, 1.2)))
    case = small_phantom()[0]
    x_mm = case.grid.axes_mm[0]
    half_lung = np.where(x_mm > 10, np.minimum(case.hu, -750), case.hu).astype(np.int16)
    return DoseEngine(replace(case, hu=half_lung), machine)


def random_aperture(random, beamlet_mm):
    rows, columns = random.integers(1, 24, 2)
    offset_mm = tuple(random.uniform(-0.5, 0.5, 2) * beamlet_mm)
    is_open = random.random((rows, columns)) < 0.8
    return Aperture(beamlet_mm, -(rows // 2), -(columns // 3), is_open, offset_mm)


def applied(operator, weights, point_count):
    dose = np.zeros(point_count, dtype=np.float32)
    add_dose(operator, weights.ravel(), dose)
    return dose


@quickly
@given(SEEDS, st.integers(1, 4), st.integers(1, 3), st.booleans())
def test_the_vector_product_is_the_matrix_product(seed, tile_rows, tile_columns, by_row):
    random, inner = np.random.default_rng(seed), 1 + seed % 40
    left = random.normal(size=(tile_rows * TILE_ROWS, inner)).astype(np.float32)
    right = random.normal(size=(inner, tile_columns * LANES)).astype(np.float32)
    left, right = np.triu(np.tril(left, 9), -2), np.triu(np.tril(right, 3), -5)
    spans = find_spans(left, TILE_ROWS) if by_row else find_spans(right.T.copy(), LANES)
    assert multiply(left, right, spans, by_row) == pytest.approx(left @ right, abs=1e-4)


@quickly
@given(SEEDS, st.sampled_from([2.5, 5.0, 7.0, 20.0]), st.floats(0, 360), st.integers(1, 300))
def test_back_projection_is_the_adjoint(seed, beamlet_mm, gantry_deg, count):
    random, engine = np.random.default_rng(seed), horned_engine()
    points_mm = as_rows(random.uniform(-60, 60, (count, 3)))
    view = engine.view(Beam(gantry_deg, (2.0, -5.0, 1.0)), points_mm)
    operator = engine.operator(view, random_aperture(random, beamlet_mm))
    weights = random.normal(size=operator.transmission.size).astype(np.float32)
    chosen = np.flatnonzero(random.random(count) < 0.7).astype(np.uint32)
    values = np.zeros(count, dtype=np.float32)
    values[chosen] = random.normal(size=chosen.size)

    projected = np.empty_like(weights)
    back_project(operator, chosen, values, projected)
    scale = applied(operator, np.abs(weights), count) @ np.abs(values)
    forward = applied(operator, weights, count) @ values
    assert weights @ projected == pytest.approx(forward, abs=1e-5 * float(scale))


def summed_directly(machine, aperture, weights, view):
    rows, columns = aperture.is_open.shape
    width_mm = aperture.beamlet_mm
    u_mm = (aperture.first_column + np.arange(columns)) * width_mm + aperture.offset_mm[0]
    v_mm = (aperture.first_row + np.arange(rows)) * width_mm + aperture.offset_mm[1]
    fluence = weights * aperture.is_open * (1 + 0.002 * np.hypot(u_mm, v_mm[:, None]).clip(0, 100))

    def blurred(sigma_mm):
        across, along = (
            norm.cdf(away + width_mm / 2, scale=sigma_mm)
            - norm.cdf(away - width_mm / 2, scale=sigma_mm)
            for away in (view.u_mm[:, None] - u_mm, view.v_mm[:, None] - v_mm)
        )
        return np.einsum("pr,rc,pc->p", along, fluence, across)

    wide = [blurred(sigma_mm) for sigma_mm in machine.scatter_sigmas_mm]
    primary = blurred(machine.penumbra_sigma_mm) + np.dot(machine.primary.scatter_shares, wide)
    scatter = np.dot(machine.scatter.scatter_shares, wide)
    halo = np.column_stack([blurred(sigma_mm) for sigma_mm in HALO_SIGMAS_MM])
    in_water = view.gains[:, 0] * primary + view.gains[:, 1] * scatter
    return in_water if view.halo_gains is None else in_water + (view.halo_gains * halo).sum(axis=1)


@pytest.mark.parametrize("beamlet_mm", [2.5, 5.0, 10.0])
def test_the_factors_give_the_direct_sum_of_the_gaussians(beamlet_mm):
    random, engine = np.random.default_rng(3), horned_engine()
    aperture = Aperture(beamlet_mm, -9, -5, random.random((17, 13)) < 0.8, (0.4, -0.7))
    corner_mm = np.array([[-5.5], [-9.5]]) * beamlet_mm + [[0.4], [-0.7]]
    # At the centres of the cells, so that reading the nearest cell costs nothing near the field.
    u_mm, v_mm = corner_mm + (random.integers(-60, 160, (2, 5003)) + 0.5) * CELL_MM
    gains = random.uniform((0.5, 0.1), (1, 0.4), (5003, 2)).astype(np.float32)
    view = View(u_mm.astype(np.float32), v_mm.astype(np.float32), gains)
    operator = engine.operator(view, aperture)
    weights = random.random(operator.transmission.shape, dtype=np.float32)

    dose = applied(operator, weights, 5003)
    expected = summed_directly(engine.machine, aperture, weights[:17, :13], view)
    assert dose == pytest.approx(expected, abs=0.005 * expected.max())
    assert dose.sum() == pytest.approx(expected.sum(), rel=0.005)
    assert dose.min() > 0  # No scatter tail is cut off.


@pytest.mark.parametrize("beamlet_mm", [2.5, 5.0, 10.0])
def test_the_halo_gives_the_direct_sum_of_its_gaussians(beamlet_mm):
    random, engine = np.random.default_rng(4), horned_engine()
    aperture = Aperture(beamlet_mm, -9, -5, random.random((17, 13)) < 0.8)
    corner_mm = np.array([[-5.5], [-9.5]]) * beamlet_mm
    u_mm, v_mm = corner_mm + (random.integers(-30, 80, (2, 5003)) + 0.5) * 2 * CELL_MM
    halo_gains = random.uniform(0, 0.4, (5003, 2)).astype(np.float32)
    halo_gains[1001:3002] = halo_gains[3100::2] = 0
    view = View(*np.float32([u_mm, v_mm]), np.zeros_like(halo_gains), halo_gains)
    operator = engine.operator(view, aperture)
    weights = random.random(operator.transmission.shape, dtype=np.float32)

    dose = applied(operator, weights, 5003)
    expected = summed_directly(engine.machine, aperture, weights[:17, :13], view)
    assert dose == pytest.approx(expected, abs=0.04 * expected.max())
    assert dose.sum() == pytest.approx(expected.sum(), rel=0.02)


@quickly
@given(SEEDS, st.floats(0, 360))
def test_a_points_dose_does_not_depend_on_the_other_points(seed, gantry_deg):
    random, engine = np.random.default_rng(seed), horned_engine()
    beam, aperture = Beam(gantry_deg, (7.0, -9.0, 14.0)), random_aperture(random, 5.0)
    weights = random.random(aperture.is_open.shape, dtype=np.float32)
    points_mm = random.uniform(-110, 110, (400, 3))
    together = engine.dose(beam, aperture, weights, as_rows(points_mm))
    for some in (slice(0, 1), slice(1, 4), points_mm[:, 0] > 50):
        alone = engine.dose(beam, aperture, weights, as_rows(points_mm[some]))
        assert alone == pytest.approx(together[some], rel=1e-3, abs=1e-7)
