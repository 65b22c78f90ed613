"""What a plan should achieve: objectives steer the optimizer, goals judge the result."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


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


@dataclass(frozen=True)
class Objective:
    """The mean over a region of under · (threshold − dose)₊² + over · (dose − threshold)₊²."""

    region: str
    threshold_gy: float
    under_weight: float
    over_weight: float
    priority: int
    """A voxel in several regions belongs to the one with the lowest number."""


@dataclass(frozen=True)
class Goal:
    """A clinical limit on a metric in Mayo syntax, judged on the whole structure."""

    region: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    """In the metric's unit."""


@dataclass(frozen=True)
class Protocol:
    name: str
    title: str
    regions: tuple[Region, ...]
    objectives: tuple[Objective, ...]
    """At most one for each region."""
    goals: tuple[Goal, ...]

    def region(self, name: str) -> Region:
        return {region.name: region for region in self.regions}[name]

    @property
    def targets(self) -> tuple[Region, ...]:
        """The targets, highest prescription first."""
        targets = (region for region in self.regions if region.role is Role.TARGET)
        return tuple(sorted(targets, key=lambda target: -(target.prescription_gy or 0)))


@dataclass(frozen=True)
class Intent:
    """A protocol applied to one case: only the regions that the case has."""

    protocol: Protocol
    structure_names: dict[str, str]
    """For each region's name, the name of the case's structure (or body) that it stands for."""
    warnings: tuple[str, ...] = ()
    """What the protocol asks for and the case lacks."""
