"""A dose distribution in the numbers that a clinician reads."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from optimizer.model.protocol import Role


@dataclass(frozen=True)
class Dvh:
    """A cumulative histogram: `volume_pct[i]` of the structure gets at least `i * step_gy`."""

    step_gy: float
    volume_pct: tuple[float, ...]


@dataclass(frozen=True)
class StructureDose:
    structure: str
    """As the case names it."""
    region: str | None
    """As the protocol names it; None, like the role, where the protocol does not know it."""
    role: Role | None
    prescription_gy: float | None
    volume_cc: float
    metrics: dict[str, float]
    """By Mayo name. Mean[Gy] and Max[Gy] for all; D95%[Gy], V93%[%] and V110%[%] for targets.

    Min[Gy] for all too, but not in a plan of release 0.1.0.
    """
    dvh: Dvh
    uncovered_pct: float = 0.0
    """The share in which the dose is not known. It counts as 0 Gy in the metrics and the DVH."""
    conformity_index: float | None = None
    homogeneity_index: float | None = None
    """Only a target whose whole dose is known has the two indices."""


class GoalOutcome(StrEnum):
    PASS = "pass"  # noqa: S105 (no password)
    TOLERATED = "tolerated"
    """Past the limit, but within the variation."""
    FAIL = "fail"
    UNKNOWN = "unknown"
    """It hangs on a part of the structure that the dose does not cover, or that is not drawn."""


@dataclass(frozen=True)
class GoalResult:
    structure: str
    region: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    value: float
    unit: str
    passed: bool
    explanation: str | None = None
    """The overlap that explains a missed goal, or what an uncovered share or a gap means for it."""
    variation: float | None = None
    tolerated: bool = False
    is_known: bool = True
    """False where an uncovered share or a gap could alter the result. It has not `passed` then."""
    uncovered_pct: float = 0.0

    @property
    def outcome(self) -> GoalOutcome:
        if not self.is_known:
            return GoalOutcome.UNKNOWN
        if self.passed:
            return GoalOutcome.PASS
        return GoalOutcome.TOLERATED if self.tolerated else GoalOutcome.FAIL

    @property
    def margin(self) -> float:
        """How far the value lies on the right side of the limit, in its unit. Negative: a miss."""
        return self.limit - self.value if self.relation == "<=" else self.value - self.limit


@dataclass(frozen=True)
class Assessment:
    structures: tuple[StructureDose, ...]
    goals: tuple[GoalResult, ...]

    @property
    def goals_met(self) -> int:
        return sum(goal.passed for goal in self.goals)
