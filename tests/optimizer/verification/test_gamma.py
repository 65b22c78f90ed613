"""Gamma against its closed forms, and against an exhaustive search."""

from itertools import product

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

from optimizer.errors import InputError
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import Criteria
from optimizer.verification.gamma import gamma_index

AXES_MM = np.arange(-20.0, 21, 2), np.arange(-18.0, 19, 3), np.array([-15.0, -9, -4, 0, 2, 8, 15])
Z, Y, X = np.meshgrid(*AXES_MM[::-1], indexing="ij")
INNER = (np.abs(X) <= 12) & (np.abs(Y) <= 12) & (np.abs(Z) <= 9)


def gamma_of(stored_gy, evaluated_gy, **criteria):
    stored, evaluated = DoseGrid(*AXES_MM, stored_gy, INNER), DoseGrid(*AXES_MM, evaluated_gy)
    gamma, agreement = gamma_index(stored, evaluated, Criteria(**criteria))
    return gamma.dose_gy[gamma.covered], agreement


@pytest.mark.parametrize(("factor", "expected"), [(1, 0), (1.029, 0.9667), (0.969, 1.0333), (2, 2)])
def test_an_even_dose_has_its_difference_over_the_criterion(factor, expected):
    gamma, agreement = gamma_of(50 + 0 * X, 50 * factor + 0 * X)
    assert gamma == pytest.approx(expected, abs=1e-4)
    assert agreement.pass_pct == (100 if expected < 1 else 0)
    assert agreement.mean_difference_pct == pytest.approx(100 * (factor - 1))


@pytest.mark.parametrize("excess_gy", [-4, 1, 2.5, 6])
def test_a_ramp_has_its_distance_from_a_plane(excess_gy):
    slopes = np.array([0.9, -0.5, 0.7])
    ramp_gy = 60 + np.stack([X, Y, Z], axis=-1) @ slopes
    gamma, _ = gamma_of(ramp_gy, ramp_gy + excess_gy, dose_pct=2, distance_mm=2.5)
    expected = abs(excess_gy) / np.hypot(0.02 * ramp_gy[INNER].max(), 2.5 * np.linalg.norm(slopes))
    assert gamma == pytest.approx(expected, abs=1e-4)


def test_the_threshold_is_the_stored_doses_and_the_worst_point_is_found():
    stored_gy = np.where(X < 0, 4.9, 50.0)
    evaluated_gy = np.where(X < 0, 30.0, 50.0)
    stored_gy[3, 7, 14] = 47
    _, agreement = gamma_of(stored_gy, evaluated_gy)
    count = np.count_nonzero(INNER & (X >= 0))
    assert (agreement.points, agreement.worst_mm) == (count, (8, 3, 0))
    assert agreement.pass_pct == pytest.approx(100 - 100 / count)
    assert agreement.shown_pass_pct == "99.6"
    with pytest.raises(InputError, match="zero throughout"):
        gamma_of(0 * X, evaluated_gy)


def test_rough_doses_agree_with_an_exhaustive_search():
    noise = np.random.default_rng(3).normal(size=(2, *X.shape))
    stored_gy = 50 + 40 * gaussian_filter(noise[0], 1.2)
    evaluated_gy = stored_gy + 30 * gaussian_filter(noise[1], 1.5)
    gamma, _ = gamma_of(stored_gy, evaluated_gy)
    shifts = np.array(list(product(np.linspace(-2, 2, 51), repeat=3)))
    dose_at = RegularGridInterpolator(AXES_MM[::-1], evaluated_gy)
    points = list(zip(np.stack([Z, Y, X], axis=-1)[INNER], stored_gy[INNER], gamma, strict=True))
    for point_mm, gy, found in points[::20]:
        excess = (dose_at(point_mm + 3 * shifts) - gy) / (0.03 * stored_gy[INNER].max())
        least = np.sqrt(((shifts**2).sum(axis=1) + excess**2).min())
        assert found == pytest.approx(min(least, 2), abs=0.06)
