"""How voxels that a contour runs through are shared among the objectives."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.fmo.problem import build_problem
from optimizer.formats.protocols import load_protocol
from optimizer.matching import apply_protocol
from optimizer.model.case import Structure
from tests.support.values import row_case


def partial(name, fractions_by_voxel):
    voxels = np.array(list(fractions_by_voxel), dtype=np.int32)
    return Structure(name, voxels, np.array(list(fractions_by_voxel.values()), dtype=np.float32))


def problem_of(*structures):
    case = replace(row_case({}), structures=structures)
    intent = apply_protocol(case, load_protocol("nasopharynx"))
    problem = build_problem(case, intent, sample_body=False)
    names = [intent.structure_names[objective.region] for objective in problem.objectives]
    entries = zip(problem.owners, problem.voxels.tolist(), problem.shares.tolist(), strict=True)
    return case, problem, {(names[owner], voxel): share for owner, voxel, share in entries}


def test_a_border_voxel_is_shared_by_volume_and_priority():
    cord = partial("SpinalCord", {10: 1, 11: 0.25})
    target = partial("PTV70", {11: 1, 12: 1, 13: 0.5})
    case, problem, shares = problem_of(cord, target)
    near = {key: share for key, share in shares.items() if 10 <= key[1] <= 13}
    assert near == pytest.approx(
        {
            ("SpinalCord", 10): 1 / 1.25,
            ("SpinalCord", 11): 0.25 / 1.25,
            ("PTV70", 11): 0.75 / 2.5,
            ("PTV70", 12): 1 / 2.5,
            ("PTV70", 13): 0.5 / 2.5,
            ("Body", 13): 0.5 / 300,
        }
    )
    place = (11 + 12 + 13 / 2) / 2.5
    assert problem.isocentre_mm == pytest.approx((case.grid.origin_mm[0] + 10 * place, 0, 0))


def test_an_organ_far_smaller_than_a_voxel_keeps_its_whole_weight():
    _, _, shares = problem_of(partial("SpinalCord", {5: 0.001}), partial("PTV70", {12: 1}))
    assert shares["SpinalCord", 5] == pytest.approx(1)
