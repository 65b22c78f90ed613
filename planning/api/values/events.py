"""A run's progress. Replayed in order, the events are the run."""

from typing import Literal

from pydantic import Field

from optimizer.model.progress import HypercubeStatus, Stage
from planning.api.values.base import Value
from planning.api.values.directions import DirectionMap


class StageBegan(Value):
    stage: Stage
    kind: Literal["stage"]


class BaselineSolved(Value):
    gantry_deg: tuple[float, ...]
    fmo_value: float
    kind: Literal["baseline"]


class SearchAdvanced(Value):
    evaluations: int
    seconds: float
    fraction_done: float
    best_gantry_deg: tuple[float, ...] | None
    best_couch_deg: tuple[float, ...] = Field(description="Empty where all are 0.")
    best_value: float | None
    activity: str
    kind: Literal["advance"]


class HypercubeState(Value):
    quadrants: tuple[int, ...]
    gantry_deg: tuple[float, ...]
    best_value: float
    step_deg: float
    status: HypercubeStatus


class HypercubesPolled(Value):
    """One iteration of multistart: the hypercubes that it changed, and at first all of them."""

    iteration: int
    hypercubes: tuple[HypercubeState, ...]
    kind: Literal["hypercubes"]


class Candidate(Value):
    gantry_deg: float
    fmo_value: float
    is_upper_bound: bool


class CandidatesScanned(Value):
    """More of iterative's candidates for the beam that it adds to those chosen."""

    chosen_deg: tuple[float, ...]
    candidates: tuple[Candidate, ...]
    kind: Literal["candidates"]


class DirectionsMapped(Value):
    """The non-coplanar search's whole map, in place of any earlier one."""

    map: DirectionMap
    kind: Literal["directions"]


class Event(Value):
    strategy: str | None = Field(description="Null for what the whole comparison shares.")
    beam_count: int | None
    fraction_done: float
    detail: (
        StageBegan
        | BaselineSolved
        | SearchAdvanced
        | HypercubesPolled
        | CandidatesScanned
        | DirectionsMapped
    )
