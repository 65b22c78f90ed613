from typing import Literal

from pydantic import Field

from optimizer.model.protocol import Role
from planning.api.values.base import Value


class Dvh(Value):
    """A cumulative histogram: `volume_pct[i]` of the structure gets at least `i * step_gy`."""

    step_gy: float
    volume_pct: tuple[float, ...]


class StructureDose(Value):
    structure: str
    region: str | None = Field(description="The protocol's name for it, if it has one.")
    role: Role | None
    prescription_gy: float | None
    volume_cc: float
    metrics: dict[str, float] = Field(description="By Mayo name.")
    dvh: Dvh
    uncovered_pct: float = Field(description="The share with no known dose, which counts as 0 Gy.")
    conformity_index: float | None
    homogeneity_index: float | None


class GoalResult(Value):
    structure: str
    region: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    value: float
    unit: str
    passed: bool
    explanation: str | None
    variation: float | None
    tolerated: bool
    is_known: bool = Field(description="False where an uncovered share or a gap could alter it.")
    uncovered_pct: float
