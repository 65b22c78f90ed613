"""What becomes of a fixed plan when the patient lies a little off."""

from dataclasses import dataclass, field

from optimizer.model.assessment import GoalOutcome, GoalResult
from optimizer.model.case import Point
from optimizer.model.dose_model import DoseModel

SHIFT_MM = 3.0

_WORST_FIRST = (GoalOutcome.FAIL, GoalOutcome.UNKNOWN, GoalOutcome.TOLERATED, GoalOutcome.PASS)


@dataclass(frozen=True)
class Shift:
    """Of the patient, in the patient's own frame. The beams stay where they are in the room."""

    direction: str
    offset_mm: Point


SHIFTS = (
    Shift("left", (SHIFT_MM, 0.0, 0.0)),
    Shift("right", (-SHIFT_MM, 0.0, 0.0)),
    Shift("posterior", (0.0, SHIFT_MM, 0.0)),
    Shift("anterior", (0.0, -SHIFT_MM, 0.0)),
    Shift("superior", (0.0, 0.0, SHIFT_MM)),
    Shift("inferior", (0.0, 0.0, -SHIFT_MM)),
)


@dataclass(frozen=True)
class ShiftedGoal:
    nominal: GoalResult
    shifted: tuple[GoalResult, ...]
    """One for each of the check's shifts."""
    is_judged: bool
    """That of a CTV or a serial organ is. Another organ's is only reported."""
    ptv: str | None = None
    """For a CTV, the PTV whose goal it has taken."""

    @property
    def worst_shift(self) -> int | None:
        """A place among the shifts; None where none is worse than no shift at all."""

        def rank(place: int | None) -> tuple[int, float]:
            result = self.nominal if place is None else self.shifted[place]
            return _WORST_FIRST.index(result.outcome), result.margin

        return min([None, *range(len(self.shifted))], key=rank)

    @property
    def worst(self) -> GoalResult:
        place = self.worst_shift
        return self.nominal if place is None else self.shifted[place]


@dataclass(frozen=True)
class DvhBand:
    """Cumulative, at the doses `i * step_gy`: unshifted, and the least and most of any position."""

    structure: str
    volume_cc: float
    prescription_gy: float
    """To which a goal's dose in % refers."""
    step_gy: float
    nominal_pct: tuple[float, ...]
    least_pct: tuple[float, ...]
    most_pct: tuple[float, ...]


@dataclass(frozen=True)
class SetupError:
    shifts: tuple[Shift, ...]
    dose_model: DoseModel
    """Of all its doses, the unshifted one too. It need not be the plan's."""
    goals: tuple[ShiftedGoal, ...]
    bands: tuple[DvhBand, ...]
    """Of the CTVs and the serial organs."""
    notes: tuple[str, ...]
    """What could not be judged in this patient."""
    outside: dict[str, str] = field(default_factory=dict)
    """See `analysis.shown.Outside`."""
