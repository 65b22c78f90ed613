"""The shipped machine against another program's doses, and the engine against symmetry."""

import numpy as np
import pytest

from benchmarks import physics, rotation
from benchmarks.harness import load
from optimizer.commissioning.residuals import find_residuals
from optimizer.formats.machines import default_machine
from optimizer.model.settings import Settings


@pytest.mark.parametrize("ssd_mm", [900, 1000])
def test_water_is_within_2_pct_or_2_mm(shared_data, ssd_mm):
    residuals = find_residuals(default_machine(), physics.reference_tank(shared_data, ssd_mm))
    counts = map(len, (residuals.depth_doses, residuals.profiles, residuals.output_factors))
    assert tuple(counts) == (3, 9, 6)
    assert physics.past_maximum_pct(residuals) <= 2
    assert residuals.misses == ""


def test_a_quarter_turn_of_phantom_and_beam_changes_nothing():
    assert rotation.turned_dose(90) == pytest.approx(rotation.turned_dose(0), rel=1e-4)


def test_an_odd_turn_of_a_resampled_phantom_changes_next_to_nothing():
    assert rotation.turned_dose(37) == pytest.approx(rotation.turned_dose(0), rel=0.005)


def test_a_finely_drawn_round_phantom_favours_no_angle():
    ripple_pct = rotation.ripple_pct(rotation.round_planner(voxel_mm=1.0), 1, [0, 17, 45, 90, 205])
    assert np.abs(ripple_pct).max() < 1


def test_the_stored_dose_is_the_optimized_one_and_hides_no_hot_spot(shared_data):
    settings = Settings(strategies=("equispaced",), tune_weights=False)
    [stored] = physics.stored_doses(*load(shared_data, "pt_9"), settings)
    assert abs(stored.own_voxels_pct) < 0.1
    assert abs(stored.all_voxels_pct) < 3
    assert stored.hottest_unsampled_gy < 1.03 * stored.hottest_sampled_gy
