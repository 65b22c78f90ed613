"""What is asked of a fluence optimization, and its answer. These cross process borders."""

from dataclasses import dataclass
from math import inf

from optimizer.delivery.segments import Segments
from optimizer.model.case import Point
from optimizer.model.delivery import Field
from optimizer.model.direction import Direction, Directions
from optimizer.model.plan import Fluence, SolverStop


@dataclass(frozen=True)
class Effort:
    """When a solve may stop."""

    tolerance: float
    """Converged means that twenty iterations gained less than this share of the value."""
    max_iterations: int = 5000


FINAL = Effort(2e-5)
"""For every value that a plan reports: well within 0.1 % of the optimum."""
SEARCH = Effort(2e-4)
"""For telling beam sets apart: up to about 0.1 % above the optimum."""


@dataclass(frozen=True)
class Smoothing:
    """What a rough fluence adds to the value; see `leaf_kernels`."""

    rise_price: float
    knee: float
    across_weight: float


@dataclass(frozen=True)
class Alignment:
    """Where the beamlet grids lie against the patient, in beamlet widths."""

    isocentre_shift: Point = (0.0, 0.0, 0.0)
    grid_offset: tuple[float, float] = (0.0, 0.0)
    """In each beam's own u and v. The rays stay as they are, so this needs no new tracing."""


NOMINAL = Alignment()


@dataclass(frozen=True, eq=False)
class Request:
    beams: tuple[Direction | float, ...]
    """A number is a gantry angle at couch 0."""
    start: tuple[Fluence, ...] = ()
    """The fluences of a similar beam set; without them the solve starts cold."""
    effort: Effort = FINAL
    cut_off: float = inf
    """The solve gives up as soon as its optimum is not expected to come under this."""
    alignment: Alignment = NOMINAL
    is_ideal: bool = False
    """With no regard for the leaves, even where the problem has them."""
    segments: tuple[Segments, ...] = ()
    """With `start`, of the same beams and alignment: step and shoot goes on from them."""


@dataclass(frozen=True, eq=False)
class Pricing:
    """What would one more beam gain, from each of these directions, in each of these plans?"""

    candidates: Directions
    plans: tuple[tuple[Fluence, ...], ...]
    """Each solved at the nominal alignment."""


Promises = list[list[float]]
"""The answer: a row for each candidate. Only their ratios within a plan mean anything."""


@dataclass(frozen=True, eq=False)
class Solution:
    value: float
    """Reached by `fluences`, so never under the optimum."""
    estimate: float
    """The optimum, extrapolated. It can guide a search, and is never shown."""
    stop: SolverStop
    iterations: int
    fluences: tuple[Fluence, ...]
    fields: tuple[Field, ...] = ()
    """If it has been sequenced. `fluences` are then what the sequencer was asked for."""
    segments: tuple[Segments, ...] = ()
    """Of each beam, for step and shoot."""

    @property
    def beams(self) -> Directions:
        return tuple(fluence.direction for fluence in self.fluences)
