from typing import Annotated, Literal

from pydantic import Field

from optimizer.model.protocol import Priority, Role
from optimizer.model.recipe import MAX_MARGIN_MM
from planning.api.values.base import Input

Margin = Annotated[
    float, Field(ge=0, le=MAX_MARGIN_MM, description="Grows each target that is no PTV into one.")
]


class Recipe(Input, allow_inf_nan=False):
    """All of `union`, grown by the margin within the body, less all of `minus`."""

    union: tuple[str, ...]
    margin_mm: float = 0
    minus: tuple[str, ...] = ()


class Region(Input, allow_inf_nan=False):
    name: str
    role: Role
    prescription_gy: float | None = None
    aliases: tuple[str, ...] = ()
    priority: Priority | None = None
    geud_a: float | None = None
    derived: Recipe | None = None
    is_optional: bool = False


class Objective(Input, allow_inf_nan=False):
    """The mean over a region of under · (threshold − dose)₊² + over · (dose − threshold)₊²."""

    region: str
    threshold_gy: float
    under_weight: float
    over_weight: float
    priority: int


class Goal(Input, allow_inf_nan=False):
    """A limit on a metric in Mayo syntax. Up to `variation`, a miss is tolerated."""

    region: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    variation: float | None = None
