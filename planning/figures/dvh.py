"""The DVHs of a comparison and its goals' places among them, for the page and the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from optimizer.analysis.scorecard import limit_text
from optimizer.model.assessment import GoalResult
from optimizer.model.metrics import Metric, gy_per_unit
from optimizer.model.setup_error import SetupError
from planning.comparison.result import Comparison


@dataclass(frozen=True)
class GoalMarker:
    """A curve meets an upper limit by passing below and left of it, and a lower one above."""

    structure: str
    text: str
    is_upper: bool
    dose_gy: float
    volume_pct: float


def goal_markers(comparison: Comparison) -> Iterator[GoalMarker]:
    volumes_cc = {dose.structure: dose.volume_cc for dose in comparison.structures}
    for goal in (row.goal for row in comparison.goal_rows):
        prescription_gy = comparison.intent.protocol.prescription_gy(goal.region)
        yield from _marker(goal, volumes_cc[goal.structure], prescription_gy)


def band_markers(found: SetupError) -> list[GoalMarker]:
    return [
        marker
        for band in found.bands
        for goal in found.goals
        if goal.nominal.structure == band.structure
        for marker in _marker(goal.nominal, band.volume_cc, band.prescription_gy)
    ]


def _marker(goal: GoalResult, volume_cc: float, prescription_gy: float) -> Iterator[GoalMarker]:
    """A goal on the mean dose has no place on a DVH."""
    metric = Metric.parse(goal.metric)
    if metric.kind == "Mean":
        return
    stated = (goal.limit, metric.unit)
    at = {"Max": (0.0, "%"), "Min": (100.0, "%")}.get(metric.kind, (metric.at, metric.at_unit))
    (dose, dose_unit), (volume, volume_unit) = (stated, at) if metric.is_dose else (at, stated)
    yield GoalMarker(
        goal.structure,
        limit_text(goal),
        goal.relation == "<=",
        dose * gy_per_unit(dose_unit, prescription_gy),
        volume if volume_unit == "%" else min(100 * volume / volume_cc, 100),
    )


def dvh_data(comparison: Comparison) -> dict[str, Any]:
    """static/bao/dvh.js draws it, in the volume unit that the reader chooses."""
    return {
        "curves": [
            {
                "key": entry.key,
                "structure": dose.structure,
                "volume_cc": dose.volume_cc,
                "uncovered_pct": dose.uncovered_pct,
                "step_gy": dose.dvh.step_gy,
                "volume_pct": dose.dvh.volume_pct,
            }
            for entry in comparison.entries
            for dose in entry.assessment.structures
        ],
        "markers": [vars(marker) for marker in goal_markers(comparison)],
    }
