"""What a plan should achieve: objectives steer the optimizer, goals judge the result.

Every refusal is a `FieldError`, whose path leads to the field at fault.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from math import isfinite
from typing import Literal

from optimizer.errors import FieldError, InputError
from optimizer.model.aim import Aim
from optimizer.model.metrics import Metric
from optimizer.model.recipe import MAX_SOURCES, Derived, Recipe

MAX_DOSE_GY = 200.0
"""No course comes near this, so a larger number is a dose in cGy or a slip."""
MAX_FRACTIONS = 100
MAX_GEUD_A = 20.0
COVERAGE_RANGE_PCT = (80.0, 105.0)
MAX_COUNTS = {"regions": 1000, "objectives": 1000, "goals": 2000, "aliases": 2000}
"""Of a protocol that is read. Aliases are counted over all its regions."""


def check_counts(counts: Mapping[str, int], limits: Mapping[str, int] = MAX_COUNTS) -> None:
    for field, count in counts.items():
        if count > limits[field]:
            raise FieldError(f"A protocol can have at most {limits[field]:,} {field}.", field)


class Role(StrEnum):
    TARGET = "target"
    SERIAL = "serial"
    """An organ that fails when any small part of it does; its maximum dose counts."""
    PARALLEL = "parallel"
    """Any other organ."""
    BODY = "body"


class Priority(StrEnum):
    """How much a Gy in an organ counts when a recommendation lowers the organs' dose."""

    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"


@dataclass(frozen=True)
class Region:
    """A structure as a protocol knows it, or as a user has confirmed it."""

    name: str
    """The standard name: TG-263 for an organ."""
    role: Role
    prescription_gy: float | None = None
    """Targets have one; nothing else does."""
    aliases: tuple[str, ...] = ()
    priority: Priority | None = None
    """An organ's. None takes it from the organ's goals and objective."""
    geud_a: float | None = None
    """With this exponent an organ's gEUD is lowered, in place of its mean dose."""
    derived: Recipe | None = None
    """How it is made for a patient who has no structure of its name."""
    is_optional: bool = False
    """Few patients have it drawn, so no warning says that it is missing."""

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise FieldError("Every region needs a name.", "name")
        if self.derived and self.role is Role.BODY:
            raise FieldError("The body is the patient's outline, and is not derived.", "derived")
        if self.derived and len(self.derived.union + self.derived.minus) > MAX_SOURCES:
            raise FieldError(
                f"{self.name} can be made of at most {MAX_SOURCES} structures.", "derived"
            )
        if self.role is Role.TARGET and (self.priority or self.geud_a is not None):
            raise FieldError(
                f"{self.name} is a target, so its dose is not lowered.",
                "priority" if self.priority else "geud_a",
            )
        if self.geud_a is not None and not 1 <= self.geud_a <= MAX_GEUD_A:
            raise FieldError(
                f"The gEUD exponent of {self.name} must be from 1 to {MAX_GEUD_A:g}, "
                f"not {self.geud_a:g}.",
                "geud_a",
            )
        if self.role is not Role.TARGET:
            if self.prescription_gy is not None:
                raise FieldError(
                    f"{self.name} is no target, so it takes no prescription.", "prescription_gy"
                )
        elif self.prescription_gy is None:
            raise FieldError(f"The target {self.name} needs a prescription.", "prescription_gy")
        elif not 0 < self.prescription_gy <= MAX_DOSE_GY:
            raise FieldError(
                f"The prescription of {self.name} must be above 0 and at most {MAX_DOSE_GY:g} Gy, "
                f"not {self.prescription_gy:g}.",
                "prescription_gy",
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
            raise FieldError(
                f"The threshold of {self.region} must be from 0 to {MAX_DOSE_GY:g} Gy, "
                f"not {self.threshold_gy:g}.",
                "threshold_gy",
            )
        for field, weight in ("under_weight", self.under_weight), ("over_weight", self.over_weight):
            if not (isfinite(weight) and weight >= 0):
                raise FieldError(
                    f"The weights of {self.region} must be numbers, zero or more.", field
                )


@dataclass(frozen=True)
class Goal:
    """A clinical limit on a metric in Mayo syntax, judged on the whole structure."""

    region: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    """In the metric's unit."""
    variation: float | None = None
    """A second limit beyond the first, up to which a miss is tolerated. It is still a miss."""

    def __post_init__(self) -> None:
        try:
            metric = Metric.parse(self.metric)
        except InputError as error:
            raise FieldError(str(error), "metric") from None
        self._check_range("limit", self.limit, metric)
        if self.variation is not None:
            self._check_range("variation", self.variation, metric)
            if self.is_met_by(self.variation):
                raise FieldError(
                    f"The variation on {self.metric} of {self.region} must be "
                    f"{'above' if self.relation == '<=' else 'below'} the limit of "
                    f"{self.limit:g} {metric.unit}, not {self.variation:g}.",
                    "variation",
                )

    def is_met_by(self, value: float) -> bool:
        return self._is_within(value, self.limit)

    def tolerates(self, value: float) -> bool:
        """Whether the value misses the limit, but lies within the variation."""
        if self.variation is None or self.is_met_by(value):
            return False
        return self._is_within(value, self.variation)

    def _is_within(self, value: float, limit: float) -> bool:
        return value <= limit if self.relation == "<=" else value >= limit

    def _check_range(self, field: str, value: float, metric: Metric) -> None:
        most = {"Gy": MAX_DOSE_GY, "cGy": 100 * MAX_DOSE_GY}.get(metric.unit)
        if metric.unit == "%" and not metric.is_dose:
            most = 100
        if not (isfinite(value) and 0 <= value <= (most or value)):
            span = f"from 0 to {most:g}" if most else "at least 0"
            raise FieldError(
                f"The {field} on {self.metric} of {self.region} must be {span} {metric.unit}, "
                f"not {value:g}.",
                field,
            )


@dataclass(frozen=True)
class Protocol:
    name: str
    title: str
    regions: tuple[Region, ...]
    objectives: tuple[Objective, ...] = ()
    """At most one for each region. Those that are absent follow from the goals and priorities."""
    goals: tuple[Goal, ...] = ()
    fractions: int | None = None
    """How many the limits are meant for. Every dose is that of the whole course."""
    is_example: bool = False
    """Whether it is only a starting point, to be checked against local practice."""
    coverage_pct: float = 98.0
    """A recommendation holds each target's D95 at this share of its prescription, or at its goal
    where that is higher."""

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise FieldError("The protocol needs a name.", "name")
        if self.fractions is not None and not 1 <= self.fractions <= MAX_FRACTIONS:
            raise FieldError(
                f"The number of fractions must be from 1 to {MAX_FRACTIONS}, not {self.fractions}.",
                "fractions",
            )
        least_pct, most_pct = COVERAGE_RANGE_PCT
        if not least_pct <= self.coverage_pct <= most_pct:
            raise FieldError(
                f"The coverage must be from {least_pct:g} to {most_pct:g} % of the prescription, "
                f"not {self.coverage_pct:g}.",
                "coverage_pct",
            )
        self._check_regions()
        self._check_recipes()
        self._check_references()
        self._check_targets()

    def region(self, name: str) -> Region:
        return {region.name: region for region in self.regions}[name]

    def prescription_gy(self, region: str) -> float:
        """What a dose in % refers to: a target's own prescription, and otherwise the highest."""
        return self.region(region).prescription_gy or self.top_gy

    @property
    def top_gy(self) -> float:
        """The highest prescription."""
        return max(region.prescription_gy or 0.0 for region in self.regions)

    @property
    def targets(self) -> tuple[Region, ...]:
        """The targets, highest prescription first."""
        targets = (region for region in self.regions if region.role is Role.TARGET)
        return tuple(sorted(targets, key=lambda target: -(target.prescription_gy or 0)))

    def _check_regions(self) -> None:
        names, roles = set(), set()
        for place, region in enumerate(self.regions):
            if region.name in names:
                raise FieldError(f"Two regions are named {region.name}.", "regions", place, "name")
            if region.role is Role.BODY and Role.BODY in roles:
                raise FieldError(
                    "Only one region can have the role of the body.", "regions", place, "role"
                )
            names.add(region.name)
            roles.add(region.role)

    def _check_recipes(self) -> None:
        unmade = {region.name for region in self.regions if region.derived}
        for place, region in enumerate(self.regions):
            if recipe := region.derived:
                for name in sorted(unmade.intersection(recipe.union + recipe.minus)):
                    raise FieldError(
                        f"{region.name} is made of {name}, which is derived too and so must be "
                        "listed before it."
                        if name != region.name
                        else f"{name} cannot be made of itself; give the result another name.",
                        *("regions", place, "derived"),
                    )
                unmade.remove(region.name)

    def _check_references(self) -> None:
        names = {region.name for region in self.regions}
        steered = [objective.region for objective in self.objectives]
        judged = [goal.region for goal in self.goals]
        for field, named in ("objectives", steered), ("goals", judged):
            earlier = set()
            for place, name in enumerate(named):
                path = field, place, "region"
                if name not in names:
                    raise FieldError(
                        f"An objective or goal names {name}, which is not among the regions.", *path
                    )
                if field == "objectives" and name in earlier:
                    raise FieldError(f"{name} has two objectives, and a region takes one.", *path)
                earlier.add(name)

    def _check_targets(self) -> None:
        if not self.targets:
            raise FieldError("The protocol needs at least one target.", "regions")
        places = {objective.region: place for place, objective in enumerate(self.objectives)}
        for target in self.targets:
            message = (
                f"The target {target.name} needs an objective with a threshold and an "
                "under_weight above 0, or it would get no dose."
            )
            if (place := places.get(target.name)) is None:
                continue
            for field in "threshold_gy", "under_weight":
                if not getattr(self.objectives[place], field):
                    raise FieldError(message, "objectives", place, field)


@dataclass(frozen=True)
class Intent:
    """A protocol applied to one case: only the regions that the case has."""

    protocol: Protocol
    structure_names: dict[str, str]
    """For each region's name, the name of the case's structure (or body) that it stands for."""
    warnings: tuple[str, ...] = ()
    """Where the protocol and the case do not fit each other."""
    aim: Aim | None = None
    """What a recommendation's plans are held to, once its equispaced beams have been planned."""
    derived: tuple[Derived, ...] = ()
    """The structures that `anatomy.derived.with_derived` adds to the case, in this order."""
