"""A dose distribution in the numbers that a clinician reads."""

from dataclasses import dataclass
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
    """By Mayo name. Mean[Gy] and Max[Gy] for all; D95%[Gy], V93%[%] and V110%[%] for targets."""
    dvh: Dvh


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
    """For a failed goal, the overlap that explains it, where there is one."""


@dataclass(frozen=True)
class Assessment:
    structures: tuple[StructureDose, ...]
    goals: tuple[GoalResult, ...]

    @property
    def goals_met(self) -> int:
        return sum(goal.passed for goal in self.goals)
