"""What a comparison tells its caller while it runs. Replayed in order, the events are the run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal

from optimizer.model.direction import DirectionMap, Directions, couch_angles, gantry_angles


class Stage(StrEnum):
    PREPARING = "preparing"
    TUNING = "tuning"
    SEARCHING = "searching"
    FINISHING = "finishing"
    """The final fluence, the robust check and the whole-body dose."""


@dataclass(frozen=True)
class StageBegan:
    stage: Stage
    kind: Literal["stage"] = "stage"


@dataclass(frozen=True)
class BaselineSolved:
    """The equispaced beams of this beam count have their value."""

    gantry_deg: tuple[float, ...]
    fmo_value: float
    kind: Literal["baseline"] = "baseline"


@dataclass(frozen=True)
class SearchAdvanced:
    """A round of any strategy has ended."""

    evaluations: int
    seconds: float
    fraction_done: float
    """Of this search: an estimate that never falls."""
    best_gantry_deg: tuple[float, ...] | None
    best_value: float | None
    """Of a full beam set on the full problem; None while there is none. Exchange chooses by the
    mean over several beamlet alignments, so its value here can rise."""
    activity: str
    """A few words on what the search is doing."""
    kind: Literal["advance"] = "advance"
    best_couch_deg: tuple[float, ...] = ()
    """One for each of `best_gantry_deg`, or none where all are 0."""

    @classmethod
    def holding(
        cls,
        beams: Directions,
        value: float | None,
        evaluations: int,
        seconds: float,
        fraction_done: float,
        activity: str,
    ) -> "SearchAdvanced":
        gantry_deg, couch_deg = gantry_angles(beams) or None, couch_angles(beams)
        event = cls(evaluations, seconds, fraction_done, gantry_deg, value, activity)
        return replace(event, best_couch_deg=couch_deg) if any(couch_deg) else event


class HypercubeStatus(StrEnum):
    ACTIVE = "active"
    CONVERGED = "converged"
    """Its step fell below 1°."""
    LEFT = "left"
    """Its search crossed into another hypercube, and stopped here."""
    TAKEN_OVER = "taken_over"
    """A search from another hypercube has just beaten its best, and goes on in it."""


@dataclass(frozen=True)
class HypercubeState:
    quadrants: tuple[int, ...]
    """The quadrant (0 to 3) of each free beam, ascending. It names the hypercube."""
    gantry_deg: tuple[float, ...]
    best_value: float
    step_deg: float
    status: HypercubeStatus


@dataclass(frozen=True)
class HypercubesPolled:
    """One iteration of multistart: the hypercubes that it changed, and at first all of them."""

    iteration: int
    hypercubes: tuple[HypercubeState, ...]
    kind: Literal["hypercubes"] = "hypercubes"


@dataclass(frozen=True)
class Candidate:
    gantry_deg: float
    fmo_value: float
    is_upper_bound: bool
    """The solve was cut short, so the optimum lies at or below the value."""


@dataclass(frozen=True)
class CandidatesScanned:
    """More of iterative's candidates for the beam that it adds to those chosen."""

    chosen_deg: tuple[float, ...]
    """In the order in which they were added."""
    candidates: tuple[Candidate, ...]
    kind: Literal["candidates"] = "candidates"


@dataclass(frozen=True)
class DirectionsMapped:
    """The non-coplanar search's whole map, in place of any earlier one."""

    map: DirectionMap
    kind: Literal["directions"] = "directions"


Detail = (
    StageBegan
    | BaselineSolved
    | SearchAdvanced
    | HypercubesPolled
    | CandidatesScanned
    | DirectionsMapped
)


def with_values(detail: Detail, change: Callable[[float], float]) -> Detail:
    """With each FMO value in it changed."""
    match detail:
        case SearchAdvanced(best_value=float(value)):
            return replace(detail, best_value=change(value))
        case HypercubesPolled():
            cubes = (
                replace(each, best_value=change(each.best_value)) for each in detail.hypercubes
            )
            return replace(detail, hypercubes=tuple(cubes))
        case CandidatesScanned():
            tried = (replace(each, fmo_value=change(each.fmo_value)) for each in detail.candidates)
            return replace(detail, candidates=tuple(tried))
    return detail


@dataclass(frozen=True)
class Event:
    strategy: str | None
    """None, like the beam count, for what the whole comparison shares."""
    beam_count: int | None
    fraction_done: float
    """Of the whole comparison: an estimate that never falls."""
    detail: Detail
