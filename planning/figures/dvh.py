"""The DVHs of a comparison and its goals' places among them, for the page and the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from optimizer.model.metrics import Metric, gy_per_unit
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
    """A goal on the mean dose has no place on a DVH."""
    volumes_cc = {dose.structure: dose.volume_cc for dose in comparison.structures}
    for row in comparison.goal_rows:
        goal, metric = row.goal, Metric.parse(row.goal.metric)
        if metric.kind == "Mean":
            continue
        stated = (goal.limit, metric.unit)
        at = {"Max": (0.0, "%"), "Min": (100.0, "%")}.get(metric.kind, (metric.at, metric.at_unit))
        (dose, dose_unit), (volume, volume_unit) = (stated, at) if metric.is_dose else (at, stated)
        yield GoalMarker(
            goal.structure,
            row.limit_text,
            goal.relation == "<=",
            dose * gy_per_unit(dose_unit, comparison.intent.protocol.prescription_gy(goal.region)),
            volume if volume_unit == "%" else min(100 * volume / volumes_cc[goal.structure], 100),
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
