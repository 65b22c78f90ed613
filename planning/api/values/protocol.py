from typing import Literal

from optimizer.model.protocol import Priority, Role
from planning.api.values.base import Input


class Region(Input, allow_inf_nan=False):
    name: str
    role: Role
    prescription_gy: float | None = None
    aliases: tuple[str, ...] = ()
    priority: Priority | None = None
    geud_a: float | None = None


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
