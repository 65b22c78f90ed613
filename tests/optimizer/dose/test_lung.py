from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation

from optimizer.comparison.materials import prepare
from optimizer.formats.machines import default_machine
from optimizer.model.settings import Settings
from tests.support.phantom import small_phantom


def lung_warnings(case):
    warnings = prepare(case, small_phantom()[1], Settings(), default_machine()).warnings
    return [warning for warning in warnings if "lung or air" in warning]


def test_a_target_in_lung_is_warned_of_and_one_in_the_neck_is_not():
    case = small_phantom()[0]
    assert not lung_warnings(case)
    around = binary_dilation(case.structure("PTV70").mask(case.grid), iterations=2)
    [warning] = lung_warnings(replace(case, hu=np.where(around, -750, case.hu).astype(np.int16)))
    assert warning.startswith("100 % of PTV70")
    assert "Against Monte Carlo" in warning


def test_lung_that_the_beams_only_cross_is_warned_of_too():
    case = small_phantom()[0]
    targets = sum(each.mask(case.grid) for each in case.structures if each.name.startswith("PTV"))
    away = ~binary_dilation(targets, iterations=3)
    [warning] = lung_warnings(replace(case, hu=np.where(away, -750, case.hu).astype(np.int16)))
    assert "of the body in the targets' slices is lung or air" in warning
