"""Every structure's volume, and its least, mean and greatest dose in each of several plans."""

from collections.abc import Sequence
from dataclasses import dataclass

from optimizer.analysis.shown import Unreliable
from optimizer.analysis.tables import format_value
from optimizer.model.assessment import Assessment, StructureDose
from optimizer.model.case import BODY

PARTIAL_MEANING = (
    "≥ marks a structure that the dose does not cover whole, or a serial organ that is not drawn "
    "on every slice: the true value may be higher."
)


@dataclass(frozen=True)
class DoseRange:
    dose: StructureDose
    has_gap: bool = False

    @property
    def is_partial(self) -> bool:
        return bool(self.dose.uncovered_pct) or self.has_gap

    @property
    def min_text(self) -> str:
        return "–" if self.dose.uncovered_pct else self._text("Min[Gy]", is_bound=False)

    @property
    def mean_text(self) -> str:
        return self._text("Mean[Gy]", is_bound=bool(self.dose.uncovered_pct))

    @property
    def max_text(self) -> str:
        return self._text("Max[Gy]", is_bound=self.is_partial)

    def _text(self, metric: str, *, is_bound: bool) -> str:
        if self.dose.uncovered_pct >= 100:
            return "–"
        return "≥\u00a0" * is_bound + format_value(self.dose.metrics[metric], 1)


@dataclass(frozen=True)
class StructureRow:
    ranges: tuple[DoseRange, ...]
    """One for each plan."""

    @property
    def structure(self) -> str:
        return self.ranges[0].dose.structure

    @property
    def volume_text(self) -> str:
        volume_cc = self.ranges[0].dose.volume_cc
        return format_value(volume_cc, 2 if volume_cc < 1 else 1)


@dataclass(frozen=True)
class Maximum:
    """Of a plan, over all that it covers."""

    place: int
    """That of the structure in which it lies; the body's only where it lies in no other."""
    dose: StructureDose

    @property
    def gy(self) -> float:
        return self.dose.metrics["Max[Gy]"]

    @property
    def text(self) -> str:
        return f"{format_value(self.gy, 1)}\u00a0Gy"

    @property
    def where(self) -> str:
        """For after `text`."""
        return "" if self.dose.structure == BODY else f" in {self.dose.structure}"


def structure_rows(assessments: Sequence[Assessment]) -> list[StructureRow]:
    """All must have been judged by one intent."""

    def ranges(assessment: Assessment) -> list[DoseRange]:
        unknown = (goal for goal in assessment.goals if not goal.is_known)
        gapped = {goal.structure for goal in unknown if not isinstance(goal, Unreliable)}
        return [DoseRange(dose, dose.structure in gapped) for dose in assessment.structures]

    return [StructureRow(each) for each in zip(*map(ranges, assessments), strict=True)]


def maximum(assessment: Assessment) -> Maximum:
    """Of equal ones the first counts, and the targets come first and the body last."""
    found = (Maximum(place, dose) for place, dose in enumerate(assessment.structures))
    return max(found, key=lambda each: round(each.gy, 2))
