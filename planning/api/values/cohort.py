from pydantic import Field

from planning.api.values.base import Value


class Mean(Value):
    value: float | None
    count: int


class Difference(Value):
    """One column minus another, patient by patient."""

    column: int
    baseline: int
    count: int
    mean: float
    interval: tuple[float, float] | None
    p_value: float | None


class CohortRow(Value):
    label: str
    unit: str
    decimals: int
    values: tuple[tuple[float | None, ...], ...] = Field(description="For each case and column.")
    means: tuple[Mean, ...]
    differences: tuple[Difference, ...]


class CohortTable(Value):
    title: str
    rows: tuple[CohortRow, ...]
    notes: tuple[str, ...]


class Cohort(Value):
    cases: tuple[str, ...]
    columns: tuple[str, ...]
    strategies: tuple[str, ...] = Field(description="For each column.")
    tables: tuple[CohortTable, ...]
    notes: tuple[str, ...]
    meaning: str = Field(description="What its gains are.")
