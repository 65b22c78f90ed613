"""Another system's plan as a linac would give it, and how its dose agrees with ours."""

from dataclasses import dataclass

from optimizer.errors import InputError
from optimizer.model.case import Point, Position
from optimizer.model.delivery import Field
from optimizer.model.dose import DoseGrid

MOST_GAMMA = 2.0
"""The search ends there, and a larger gamma is given as this."""
STANDARD, UNFLATTENED, OTHER_MODE = "standard", "unflattened (FFF)", "non-standard"


@dataclass(frozen=True, eq=False)
class ClinicField:
    """One beam in one fraction group, with what it asks of the machine."""

    number: int
    field: Field
    """Leaves that move along Y are given as moving along X, in a head that is turned by 90°."""
    collimator_deg: float
    """As the plan states it."""
    fractions: int
    isocentre_mm: Point
    position: Position
    """The plan's, in which the gantry and couch angles hold."""
    energy_mv: float
    fluence_mode: str
    sad_mm: float | None
    leaf_boundaries_mm: tuple[float, ...] | None


@dataclass(frozen=True, eq=False)
class ClinicDelivery:
    """All that one RTPLAN delivers, or why no machine here could recalculate it."""

    name: str
    """Made by the reader, never copied from a file's free text."""
    fields: tuple[ClinicField, ...] = ()
    obstacles: tuple[str, ...] = ()
    """Clauses such as "beam 2 has a wedge". With any, there are no fields."""
    dose_name: str | None = None
    """Of the reference dose that is this plan's own."""


@dataclass(frozen=True)
class Criteria:
    """Of a global gamma on absolute dose. Shares are of the stored dose's maximum in the body."""

    dose_pct: float = 3.0
    distance_mm: float = 3.0
    threshold_pct: float = 10.0

    def __post_init__(self) -> None:
        for what, value, least, most, unit in (
            ("dose difference", self.dose_pct, 0.1, 20, "%"),
            ("distance", self.distance_mm, 0.1, 10, "mm"),
            ("threshold", self.threshold_pct, 1, 99, "%"),
        ):
            if not least <= value <= most:
                raise InputError(
                    f"Gamma's {what} must be from {least:g} to {most:g} {unit}, not {value:g}."
                )

    def __str__(self) -> str:
        return (
            f"absolute dose, global {self.dose_pct:g} %/{self.distance_mm:g} mm, "
            f"over {self.threshold_pct:g} % of the maximum"
        )


@dataclass(frozen=True)
class Agreement:
    """Over the stored dose's points in the body that reach the threshold."""

    criteria: Criteria
    points: int
    pass_pct: float
    """With a gamma of at most 1."""
    mean_gamma: float
    maximum_gy: float
    """The stored dose's, which the criteria refer to."""
    mean_difference_pct: float
    """Recalculated minus stored, as a share of that maximum."""
    largest_difference_pct: float
    """Likewise, the largest in size."""
    worst_mm: Point
    """Where gamma is highest; among equals, where the doses differ most."""

    @property
    def shown_pass_pct(self) -> str:
        """Rounded down, so that 100 means every point."""
        return f"{int(self.pass_pct * 10 + 1e-9) / 10:.1f}"


@dataclass(frozen=True, eq=False)
class Recalculated:
    dose: DoseGrid
    """Of the whole course on the case's grid; zero outside the body."""
    warnings: tuple[str, ...]
    agreement: Agreement | None = None
    gamma: DoseGrid | None = None
    """Gamma in place of Gy, on the stored dose's nodes; `covered` are those that count."""
