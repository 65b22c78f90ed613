import numpy as np
import pytest

from optimizer.analysis.recommendation.increase import largest_increase
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import BODY, Case, Grid, Structure

GRID = Grid((10, 20, 30), (5.0, 5.0, 5.0), (100.0, -50.0, 0.0))
"""Eight voxels are 1 cc."""


def mask(*box):
    inside = np.zeros(GRID.shape, dtype=bool)
    inside[box] = True
    return inside


TARGET, LIPS = mask(*np.s_[:4, :4, :4]), mask(*np.s_[6:8, 10:12, 20:22])
CASE = Case(
    "block",
    GRID,
    np.zeros(GRID.shape, dtype=np.int16),
    Structure.from_mask(BODY, mask(...)),
    (Structure.from_mask("PTV70", TARGET), Structure.from_mask("Lips", LIPS)),
)
INTENT = apply_protocol(CASE, load_protocol("openkbp"))


def test_neither_a_target_nor_a_lone_voxel_is_the_largest_increase():
    before_gy = np.full(GRID.shape, 16.0)
    after_gy = before_gy + 50 * TARGET + 20 * LIPS
    after_gy[7, 11, 21] += 10
    after_gy[9, 0, 29] += 45
    found = largest_increase(CASE, INTENT, before_gy, after_gy)
    assert (found.gy, found.baseline_gy, found.recommended_gy) == (20, 16, 46)
    assert (found.position_mm, found.structure) == ((205, 5, 35), "Lips")


@pytest.mark.parametrize("seed", range(5))
def test_one_cc_gets_the_increase_and_the_position_lies_in_it(seed):
    before_gy, after_gy = np.random.default_rng(seed).uniform(0, 70, (2, *GRID.shape))
    found, rises_gy = largest_increase(CASE, INTENT, before_gy, after_gy), after_gy - before_gy
    assert np.count_nonzero(rises_gy[~TARGET] >= found.gy) == 8
    at = tuple(np.rint(np.subtract(found.position_mm, GRID.origin_mm) / 5).astype(int)[::-1])
    assert rises_gy[at] >= found.gy
    assert not TARGET[at]
