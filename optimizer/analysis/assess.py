"""From a dose to DVHs, metrics and the verdict on each goal."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.gaps import open_gaps, with_gaps
from optimizer.analysis.indices import conformity_index, homogeneity_index
from optimizer.analysis.overlap import explain_failure
from optimizer.analysis.sampling import Samples, lies_in, sample_structure
from optimizer.anatomy.derived import with_derived
from optimizer.model.assessment import Assessment, Dvh, GoalResult, StructureDose
from optimizer.model.case import Case, Point, Structure
from optimizer.model.dose import DoseGrid
from optimizer.model.metrics import Metric
from optimizer.model.protocol import MAX_DOSE_GY, Goal, Intent, Region

DVH_STEP_GY = 0.25
COMMON_METRICS = ("Mean[Gy]", "Max[Gy]", "Min[Gy]")
TARGET_METRICS = ("D95%[Gy]", "V93%[%]", "V110%[%]")

_MOST_DVH_STEPS = 4000

Dose = NDArray[np.floating] | DoseGrid
"""A plan's dose in each voxel of the case's grid, or a dose on a grid of its own."""


def assess(case: Case, intent: Intent, dose: Dose) -> Assessment:
    """Judge a dose. Structures count whole, whatever they overlap.

    Targets come first, highest dose first; then the protocol's organs, the case's other
    structures and the body. Empty structures are left out.
    """
    case = with_derived(case, intent.derived)
    protocol, dose = intent.protocol, _as_grid(case, dose)
    regions = {intent.structure_names[r.name]: r for r in (*protocol.targets, *protocol.regions)}
    names = dict.fromkeys([*regions, *(structure.name for structure in case.structures)])
    structures = [case.structure(name) for name in names if name != case.body.name] + [case.body]
    doses, results, targets = {}, {}, {}
    for structure in structures:
        if not structure.volume_cc(case.grid):
            continue
        samples, region = sample_structure(structure, case.grid, dose), regions.get(structure.name)
        doses[structure] = _structure_dose(structure, region, samples, case)
        for goal in protocol.goals:
            if intent.structure_names[goal.region] == structure.name:
                results[goal] = _judge(goal, case, intent, samples)
        if region and region.prescription_gy:
            targets[structure] = samples
    for target in targets:
        doses[target] = _with_indices(target, targets, doses, case, dose)
    found = Assessment(tuple(doses.values()), tuple(results[goal] for goal in protocol.goals))
    return with_gaps(found, intent, open_gaps(case))


def goal_spot_mm(case: Case, intent: Intent, dose: Dose, goal: Goal | GoalResult) -> Point | None:
    """The structure's hottest point for an upper limit, and its coldest for a lower one.

    None where none of its dose is known.
    """
    name = intent.structure_names[goal.region]
    return spot_mm(with_derived(case, intent.derived), dose, name, is_hot=goal.relation == "<=")


def spot_mm(case: Case, dose: Dose, structure: str, *, is_hot: bool) -> Point | None:
    samples = sample_structure(case.structure(structure), case.grid, _as_grid(case, dose))
    if not (samples := samples[samples.known]).known.size:
        return None
    worst = samples.doses_gy.argmax() if is_hot else samples.doses_gy.argmin()
    x, y, z = samples.points_mm[worst].tolist()
    return x, y, z


def cumulative_dvh(doses_gy: NDArray[np.floating], volumes_cc: NDArray[np.float64]) -> Dvh:
    """From 100 % at 0 Gy down to the first step that no point reaches."""
    # A file's wrong dose scaling must not ask for millions of steps.
    step_gy = DVH_STEP_GY * (1 + float(doses_gy.max()) // (DVH_STEP_GY * _MOST_DVH_STEPS))
    in_step_cc = np.bincount((np.maximum(doses_gy, 0) / step_gy).astype(np.intp), volumes_cc)
    at_least_cc = np.append(in_step_cc[::-1].cumsum()[::-1], 0)
    return Dvh(step_gy, tuple(np.round(100 * at_least_cc / at_least_cc[0], 4).tolist()))


def _as_grid(case: Case, dose: Dose) -> DoseGrid:
    if isinstance(dose, DoseGrid):
        return dose
    # No dose is computed outside the body, and those zeros must not pull down the dose in the skin.
    return DoseGrid.on(case.grid, dose.view(), case.body.mask(case.grid))


def _structure_dose(
    structure: Structure, region: Region | None, samples: Samples, case: Case
) -> StructureDose:
    prescription_gy = region.prescription_gy if region else None
    return StructureDose(
        structure=structure.name,
        region=region.name if region else None,
        role=region.role if region else None,
        prescription_gy=prescription_gy,
        volume_cc=structure.volume_cc(case.grid),
        metrics={
            name: samples.value(name, prescription_gy)
            for name in COMMON_METRICS + (TARGET_METRICS if prescription_gy else ())
        },
        dvh=cumulative_dvh(samples.doses_gy, samples.volumes_cc),
        uncovered_pct=samples.uncovered_pct,
    )


def _with_indices(
    target: Structure,
    targets: Mapping[Structure, Samples],
    doses: Mapping[Structure, StructureDose],
    case: Case,
    dose: DoseGrid,
) -> StructureDose:
    own_gy = doses[target].prescription_gy or 0
    enclosed = [each for each in targets if (doses[each].prescription_gy or 0) >= own_gy]
    parts = [targets[each] for each in enclosed]
    for earlier, later in combinations(range(len(enclosed)), 2):
        parts[later] = parts[later][~lies_in(enclosed[earlier], case.grid, parts[later].points_mm)]
    by_voxels = dose.is_on(case.grid) and not any(each.contours for each in enclosed)
    voxel_cc = case.grid.voxel_cc if by_voxels else None
    return replace(
        doses[target],
        conformity_index=conformity_index(parts, own_gy, dose, voxel_cc),
        homogeneity_index=homogeneity_index(targets[target]),
    )


def _judge(goal: Goal, case: Case, intent: Intent, samples: Samples) -> GoalResult:
    name, metric = intent.structure_names[goal.region], Metric.parse(goal.metric)
    prescription_gy = intent.protocol.prescription_gy(goal.region)
    value = highest = samples.value(goal.metric, prescription_gy)
    if uncovered_pct := samples.uncovered_pct:
        # Every metric rises with the dose, so these two enclose what the unknown part can do.
        hottest_gy = np.where(samples.known, samples.doses_gy, MAX_DOSE_GY)
        highest = metric.value(hottest_gy, samples.volumes_cc, prescription_gy)
    verdicts = {(goal.is_met_by(each), goal.tolerates(each)) for each in (value, highest)}
    is_known = len(verdicts) == 1
    passed, tolerated = verdicts.pop() if is_known else (False, False)
    explanation = None
    if not is_known:
        explanation = f"{uncovered_sentence(name, uncovered_pct)}, so the goal cannot be judged."
    elif uncovered_pct:
        explanation = f"{uncovered_sentence(name, uncovered_pct)}; no dose there alters the result."
    elif not passed:
        explanation = explain_failure(goal, case, intent, samples)
    return GoalResult(
        structure=name,
        region=goal.region,
        metric=str(metric),
        relation=goal.relation,
        limit=goal.limit,
        value=value,
        unit=metric.unit,
        passed=passed,
        explanation=explanation,
        variation=goal.variation,
        tolerated=tolerated,
        is_known=is_known,
        uncovered_pct=uncovered_pct,
    )


def uncovered_sentence(name: str, uncovered_pct: float) -> str:
    """Without its full stop."""
    share = f"{uncovered_pct:.1f}" if uncovered_pct >= 0.1 else "under 0.1"
    return f"The dose is not known in {share} % of {name}"
