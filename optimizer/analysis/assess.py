"""From the dose on every voxel to DVHs, metrics and the verdict on each goal."""

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.metrics import Metric
from optimizer.analysis.overlap import explain_failure
from optimizer.model.assessment import Assessment, Dvh, GoalResult, StructureDose
from optimizer.model.case import Case, Structure
from optimizer.model.protocol import Goal, Intent, Region, Role

DVH_STEP_GY = 0.25
COMMON_METRICS = ("Mean[Gy]", "Max[Gy]")
TARGET_METRICS = ("D95%[Gy]", "V93%[%]", "V110%[%]")


def assess(case: Case, intent: Intent, dose_gy: NDArray[np.floating]) -> Assessment:
    """Judge a dose on the case's grid. Structures count whole, whatever they overlap.

    Targets come first, highest dose first; then the protocol's organs, the case's other
    structures and the body. Empty structures are left out.
    """
    flat_gy = dose_gy.reshape(case.grid.shape).ravel()
    protocol = intent.protocol
    regions = {intent.structure_names[r.name]: r for r in (*protocol.targets, *protocol.regions)}
    names = dict.fromkeys([*regions, *(structure.name for structure in case.structures)])
    structures = [case.structure(name) for name in names if name != case.body.name] + [case.body]
    return Assessment(
        tuple(
            _structure_dose(structure, regions.get(structure.name), flat_gy, case.grid.voxel_cc)
            for structure in structures
            if structure.voxels.size
        ),
        tuple(_judge(goal, case, intent, flat_gy) for goal in protocol.goals),
    )


def cumulative_dvh(doses_gy: NDArray[np.floating]) -> Dvh:
    """From 100 % at 0 Gy down to the first step that no voxel reaches."""
    counts = np.bincount((np.maximum(doses_gy, 0) / DVH_STEP_GY).astype(np.intp))
    at_least = np.append(counts[::-1].cumsum()[::-1], 0)
    return Dvh(DVH_STEP_GY, tuple(np.round(100 * at_least / doses_gy.size, 4).tolist()))


def _structure_dose(
    structure: Structure, region: Region | None, flat_gy: NDArray[np.floating], voxel_cc: float
) -> StructureDose:
    doses_gy = flat_gy[structure.voxels]
    prescription_gy = region.prescription_gy if region else None
    is_target = region is not None and region.role is Role.TARGET
    return StructureDose(
        structure=structure.name,
        region=region.name if region else None,
        role=region.role if region else None,
        prescription_gy=prescription_gy,
        volume_cc=doses_gy.size * voxel_cc,
        metrics={
            name: Metric.parse(name).value(doses_gy, voxel_cc, prescription_gy)
            for name in COMMON_METRICS + (TARGET_METRICS if is_target else ())
        },
        dvh=cumulative_dvh(doses_gy),
    )


def _judge(goal: Goal, case: Case, intent: Intent, flat_gy: NDArray[np.floating]) -> GoalResult:
    structure = case.structure(intent.structure_names[goal.region])
    metric = Metric.parse(goal.metric)
    doses_gy = flat_gy[structure.voxels]
    value = metric.value(doses_gy, case.grid.voxel_cc, intent.protocol.prescription_gy(goal.region))
    passed = goal.is_met_by(value)
    return GoalResult(
        structure=structure.name,
        region=goal.region,
        metric=str(metric),
        relation=goal.relation,
        limit=goal.limit,
        value=value,
        unit=metric.unit,
        passed=passed,
        explanation=None if passed else explain_failure(goal, case, intent, doses_gy),
    )
