"""What a plan should achieve: objectives steer the optimizer, goals judge the result."""

from dataclasses import dataclass
from enum import StrEnum
from math import isfinite
from typing import Literal

from optimizer.analysis.metrics import Metric
from optimizer.errors import InputError

MAX_DOSE_GY = 200.0
"""No course comes near this, so a larger number is a dose in cGy or a slip."""


class Role(StrEnum):
    TARGET = "target"
    SERIAL = "serial"
    """An organ that fails when any small part of it does; its maximum dose counts."""
    PARALLEL = "parallel"
    """Any other organ."""
    BODY = "body"


@dataclass(frozen=True)
class Region:
    """A structure as a protocol knows it."""

    name: str
    """The standard name: TG-263 for an organ."""
    role: Role
    prescription_gy: float | None = None
    """Targets have one; nothing else does."""
    aliases: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("Every region needs a name.")
        if self.role is not Role.TARGET:
            if self.prescription_gy is not None:
                raise InputError(f"{self.name} is no target, so it takes no prescription.")
        elif self.prescription_gy is None:
            raise InputError(f"The target {self.name} needs a prescription.")
        elif not 0 < self.prescription_gy <= MAX_DOSE_GY:
            raise InputError(
                f"The prescription of {self.name} must be above 0 and at most {MAX_DOSE_GY:g} Gy, "
                f"not {self.prescription_gy:g}."
            )


@dataclass(frozen=True)
class Objective:
    """The mean over a region of under · (threshold − dose)₊² + over · (dose − threshold)₊²."""

    region: str
    threshold_gy: float
    under_weight: float
    over_weight: float
    priority: int
    """A voxel in several regions belongs to the one with the lowest number."""

    def __post_init__(self) -> None:
        if not 0 <= self.threshold_gy <= MAX_DOSE_GY:
            raise InputError(
                f"The threshold of {self.region} must be from 0 to {MAX_DOSE_GY:g} Gy, "
                f"not {self.threshold_gy:g}."
            )
        if not all(isfinite(w) and w >= 0 for w in (self.under_weight, self.over_weight)):
            raise InputError(f"The weights of {self.region} must be numbers, zero or more.")


@dataclass(frozen=True)
class Goal:
    """A clinical limit on a metric in Mayo syntax, judged on the whole structure."""

    region: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    """In the metric's unit."""

    def __post_init__(self) -> None:
        metric = Metric.parse(self.metric)
        most = {"Gy": MAX_DOSE_GY, "cGy": 100 * MAX_DOSE_GY}.get(metric.unit)
        if metric.unit == "%" and not metric.is_dose:
            most = 100
        if not (isfinite(self.limit) and 0 <= self.limit <= (most or self.limit)):
            span = f"from 0 to {most:g}" if most else "at least 0"
            raise InputError(
                f"The limit on {self.metric} of {self.region} must be {span} {metric.unit}, "
                f"not {self.limit:g}."
            )

    def is_met_by(self, value: float) -> bool:
        return value <= self.limit if self.relation == "<=" else value >= self.limit


@dataclass(frozen=True)
class Protocol:
    name: str
    title: str
    regions: tuple[Region, ...]
    objectives: tuple[Objective, ...]
    """At most one for each region."""
    goals: tuple[Goal, ...]

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("The protocol needs a name.")
        self._check_references()
        if sum(region.role is Role.BODY for region in self.regions) > 1:
            raise InputError("Only one region can have the role of the body.")
        if not self.targets:
            raise InputError("The protocol needs at least one target.")
        pulled_up = {o.region for o in self.objectives if o.under_weight and o.threshold_gy}
        for target in self.targets:
            if target.name not in pulled_up:
                raise InputError(
                    f"The target {target.name} needs an objective with a threshold and an "
                    "under_weight above 0, or it would get no dose."
                )

    def region(self, name: str) -> Region:
        return {region.name: region for region in self.regions}[name]

    def prescription_gy(self, region: str) -> float:
        """What a dose in % refers to: a target's own prescription, and otherwise the highest."""
        return self.region(region).prescription_gy or self.targets[0].prescription_gy or 0.0

    @property
    def targets(self) -> tuple[Region, ...]:
        """The targets, highest prescription first."""
        targets = (region for region in self.regions if region.role is Role.TARGET)
        return tuple(sorted(targets, key=lambda target: -(target.prescription_gy or 0)))

    def _check_references(self) -> None:
        names = [region.name for region in self.regions]
        steered = [objective.region for objective in self.objectives]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two regions are named {name}.")
            if steered.count(name) > 1:
                raise InputError(f"{name} has two objectives, and a region takes one.")
        for name in (*steered, *(goal.region for goal in self.goals)):
            if name not in names:
                raise InputError(
                    f"An objective or goal names {name}, which is not among the regions."
                )


@dataclass(frozen=True)
class Intent:
    """A protocol applied to one case: only the regions that the case has."""

    protocol: Protocol
    structure_names: dict[str, str]
    """For each region's name, the name of the case's structure (or body) that it stands for."""
    warnings: tuple[str, ...] = ()
    """Where the protocol and the case do not fit each other."""
