"""How voxels that a contour runs through are shared among the objectives."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.fmo.problem import build_problem
from optimizer.formats.phantom import make_phantom
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import BULKY_CC, Structure
from tests.support.phantom import small_phantom
from tests.support.values import row_case


def partial(name, fractions_by_voxel):
    voxels = np.array(list(fractions_by_voxel), dtype=np.int32)
    return Structure(name, voxels, np.array(list(fractions_by_voxel.values()), dtype=np.float32))


def problem_of(*structures):
    case = replace(row_case({}), structures=structures)
    intent = apply_protocol(case, load_protocol("nasopharynx"))
    problem = build_problem(case, intent, sampled=False)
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


def test_a_bulky_organ_is_sampled_and_keeps_its_weight_and_its_mean_place():
    case, intent = make_phantom(3.0), small_phantom()[1]
    name = next(own for own in intent.structure_names.values() if "arotid" in own)
    free = np.setdiff1d(
        case.body.voxels, np.concatenate([s.voxels for s in case.structures if s is not case.body])
    )
    bulky = Structure(name, free[: int(1.2 * BULKY_CC / case.grid.voxel_cc)].astype(np.int32))
    case = replace(case, structures=tuple(bulky if s.name == name else s for s in case.structures))

    problem = build_problem(case, intent)
    names = [intent.structure_names[objective.region] for objective in problem.objectives]
    own = problem.owners == names.index(name)
    assert own.sum() < bulky.voxels.size / 4
    assert problem.shares[own].sum() == pytest.approx(1, rel=0.03)
    assert np.average(problem.voxels[own], weights=problem.shares[own]) == pytest.approx(
        bulky.voxels.mean(), rel=0.03
    )
