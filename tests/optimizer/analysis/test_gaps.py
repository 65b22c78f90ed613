from dataclasses import replace

import numpy as np
import pytest

from optimizer.analysis.assess import assess
from optimizer.analysis.gaps import gap_warnings, open_gaps, with_gaps
from optimizer.analysis.scorecard import scorecard
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.contours import Contours
from tests.support.shapes import prism, square

GRID = Grid.centred((31, 9, 9), (5, 5, 3))
KEYS_MM = np.array([-45.0, -42, -30, -15, 15, 30, 42, 45])


def case_with(*structures):
    target = Structure("PTV70", np.arange(15 * 81, 15 * 81 + 9, dtype=np.int32))
    body = Structure.from_mask(BODY, np.ones(GRID.shape, dtype=bool))
    return Case("case", GRID, np.zeros(GRID.shape, np.int16), body, (target, *structures))


def unbridged(name):
    """As release 0.1.0 stored an organ that is drawn on key slices."""
    count = KEYS_MM.size
    sizes, planes = np.full(count, 4, np.int32), np.arange(count, dtype=np.int32)
    slabs_mm = KEYS_MM[:, None] + (-1.5, 1.5)
    contours = Contours(np.tile(square(10), (count, 1)), sizes, planes, KEYS_MM, slabs_mm)
    return Structure.from_contours(name, contours, GRID)


def as_mask(name):
    return Structure(name, unbridged(name).voxels)


def judged(structure, dose_gy, variation=None):
    case, protocol = case_with(structure), load_protocol("openkbp")
    goals = [
        replace(g, variation=variation) if g.region == "SpinalCord" else g for g in protocol.goals
    ]
    intent = apply_protocol(case, replace(protocol, goals=tuple(goals)))
    assessment = assess(case, intent, np.full(GRID.shape, dose_gy, np.float32))
    assert with_gaps(assessment, intent, open_gaps(case)) == assessment
    rows = scorecard(["Plan"], [assessment], 0)
    row = next(row for row in rows if row.goal.structure == structure.name)
    return row.scores[0], list(gap_warnings(case, intent))


@pytest.mark.parametrize("make", [unbridged, as_mask])
@pytest.mark.parametrize(("dose_gy", "outcome"), [(20, "unknown"), (47, "unknown"), (60, "fail")])
def test_a_serial_organ_with_a_gap_can_fail_but_not_pass(make, dose_gy, outcome):
    score, (warning,) = judged(make("Cord"), dose_gy, variation=50)
    assert (score.result.outcome, score.result.passed) == (outcome, False)
    assert score.result.explanation.startswith("Cord is not drawn at z from -40.5 to -31.5, from")
    assert "from -13.5 to 13.5" in warning
    assert score.margin_text.endswith("over" if outcome == "fail" else "not drawn on every slice")


def test_a_whole_cord_and_a_parallel_organ_in_parts_are_judged():
    whole = Structure.from_contours("Cord", prism([square(10)], KEYS_MM), GRID)
    for structure in (whole, Structure("Cord", whole.voxels), unbridged("Larynx")):
        score, warnings = judged(structure, 20)
        assert (score.result.outcome, warnings) == ("pass", [])
