"""The directions that the non-coplanar search has looked at."""

from pydantic import Field

from optimizer.model.objection import Reason
from planning.api.values.base import Value


class Direction(Value):
    gantry_deg: float
    couch_deg: float


class MappedDirection(Direction):
    reason: Reason | None = Field(description="Why it is not trusted. It is only a screen.")
    is_forbidden: bool = Field(description="Its gantry angle lies in a forbidden sector.")
    promise: float | None = Field(description="From 0 to 1, the best's. Null if it has no rating.")


class DirectionMap(Value):
    directions: tuple[MappedDirection, ...]
    chosen: tuple[Direction, ...]
