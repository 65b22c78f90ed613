"""Slices within a structure on which it is not drawn, and what they mean for its goals.

They are read from the structure itself, so the same holds for masks and for any stored patient.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from optimizer.model.assessment import Assessment, GoalOutcome, GoalResult
from optimizer.model.bridging import Span
from optimizer.model.case import Case, Grid, Structure
from optimizer.model.protocol import Intent, Role
from optimizer.wording import listing

Gaps = Mapping[str, tuple[Span, ...]]
"""By the structure's name; one that has no gap is left out."""


def open_gaps(case: Case) -> Gaps:
    structures = (*case.structures, case.body)
    return {each.name: found for each in structures if (found := _gaps_mm(each, case.grid))}


def with_gaps(assessment: Assessment, intent: Intent, gaps: Gaps) -> Assessment:
    """A serial organ fails in any one place, so with a gap its goals can fail but never pass."""
    serial = _serial_regions(intent)
    goals = (
        _doubted(goal, gaps[goal.structure])
        if goal.region in serial and goal.structure in gaps
        else goal
        for goal in assessment.goals
    )
    return replace(assessment, goals=tuple(goals))


def gap_warnings(case: Case, intent: Intent) -> Iterator[str]:
    """For before a plan is made."""
    for region in _serial_regions(intent):
        structure = case.structure(intent.structure_names[region])
        if gaps_mm := _gaps_mm(structure, case.grid):
            yield (
                f"{_gap_sentence(structure.name, gaps_mm)}. The plan does not spare it there, and "
                "none of its goals can pass."
            )


def _serial_regions(intent: Intent) -> list[str]:
    return [region.name for region in intent.protocol.regions if region.role is Role.SERIAL]


def _gaps_mm(structure: Structure, grid: Grid) -> tuple[Span, ...]:
    if structure.contours:
        return structure.contours.gaps_mm
    layers = np.flatnonzero(np.bincount(structure.voxels // (grid.shape[1] * grid.shape[2])))
    borders_mm = grid.borders_mm[2].tolist()
    return tuple(
        (borders_mm[layers[n] + 1], borders_mm[layers[n + 1]])
        for n in np.flatnonzero(np.diff(layers) > 1)
    )


def _gap_sentence(name: str, gaps_mm: tuple[Span, ...]) -> str:
    """Without its full stop."""
    spans = (f"from {round(low, 1) + 0:g} to {round(high, 1) + 0:g}" for low, high in gaps_mm)
    return f"{name} is not drawn at z {listing(spans, most=4)} mm"


def _doubted(goal: GoalResult, gaps_mm: tuple[Span, ...]) -> GoalResult:
    gap = _gap_sentence(goal.structure, gaps_mm)
    if gap in (goal.explanation or ""):
        return goal
    if goal.outcome is GoalOutcome.FAIL and goal.relation == "<=":
        note = f"{gap}, and the part that is drawn already exceeds the limit."
        return replace(goal, explanation=f"{note} {goal.explanation or ''}".strip())
    note = f"{gap}, so the goal cannot be judged. Draw it there, and import the patient again."
    return replace(goal, passed=False, tolerated=False, is_known=False, explanation=note)
