"""The aim of a recommendation: hold what must hold, then lower the organs' dose."""

from dataclasses import dataclass, replace
from enum import StrEnum

SAME_COVERAGE_GY = {"D95%[Gy]": 0.2, "D99%[Gy]": 0.5, "D2%[Gy]": 0.5}
"""Two plans have the same coverage if no target's metrics differ by more."""
GEUD = "gEUD[Gy]"
FAR_MM = 20.0
FAR_SHARE = 45 / 70
"""Tissue is far beyond `FAR_MM` from every target, and hot above this share of the top dose."""
_BETTER = {"D99%[Gy]": 1, "D2%[Gy]": -1}

Multipliers = dict[str, float]
"""How far each control is turned, by `Hold.key`. One that is not named is at zero."""
COMPACT = "compact"
"""The multiplier that prices the dose around the 50 % isodose."""


def is_better_coverage(metric: str, difference_gy: float) -> bool:
    """A higher D99 or a lower D2. Good beams cannot always be made to give these up."""
    return _BETTER.get(metric, 0) * difference_gy > 0


class Control(StrEnum):
    """What the optimizer turns to keep a hold."""

    COVERAGE = "coverage"
    """The dose to which a target is pulled up."""
    NEAR_MINIMUM = "near_minimum"
    """How hard it is pulled, which decides its coldest few per cent."""
    HOT_SPOT = "hot_spot"
    """The ceiling in a target."""
    LIMIT = "limit"
    """The ceiling in an organ."""
    PRICE = "price"
    """What a Gy in an organ costs."""

    @property
    def sign(self) -> int:
        """+1 where it raises the dose, and −1 where it lowers it."""
        return 1 if self in (Control.COVERAGE, Control.NEAR_MINIMUM) else -1

    def key(self, region: str) -> str:
        return f"{self}:{region}"


@dataclass(frozen=True)
class Hold:
    """A level that a dose metric must reach, or stay under."""

    control: Control
    region: str
    metric: str
    """In Mayo syntax, and in Gy."""
    level_gy: float
    goal: int | None = None
    """The place of the protocol's goal that it stands for, if any."""
    bias_gy: float = 0.0
    """How much higher the metric is in the optimizer's voxels than in the whole structure."""

    @property
    def key(self) -> str:
        return self.control.key(self.region)

    def shortfall_gy(self, value_gy: float) -> float:
        """Negative where there is room to spare."""
        return self.control.sign * (self.level_gy - value_gy)


@dataclass(frozen=True)
class Baseline:
    """The organs' dose, averaged by priority, with equispaced beams."""

    beam_count: int
    dose_gy: float
    shifts_gy: tuple[float, ...]
    shifts_held: tuple[bool, ...]


@dataclass(frozen=True)
class Aim:
    """What equispaced beams reached on one patient, which every other plan is then held to."""

    holds: tuple[Hold, ...]
    fall_off: float
    """The squared dose above the fall-off's envelope, summed outside the targets, in Gy² cc."""
    multipliers: Multipliers
    """With these a search scores beam sets. Each reported plan is fitted anew, from them."""
    penalty_gy: float
    """By how much a search's value lies above the organs' dose, for the equispaced beams."""
    baseline: Baseline | None = None
    """Kept so that a later plan of as many need not plan them again."""
    unreached: tuple[str, ...] = ()
    """In words, what those beams could not reach."""

    @property
    def compact(self) -> "Aim":
        """The same holds, for a plan that also draws the 50 % isodose in."""
        return replace(self, multipliers={**self.multipliers, COMPACT: 1.0})


@dataclass(frozen=True)
class OrganDose:
    structure: str
    region: str
    metric: str
    """Max[Gy] for a serial organ, Mean[Gy] for any other, and `GEUD` where that is lowered."""
    dose_gy: float
    shifts_gy: tuple[float, ...]
    """Planned anew at each shift of the beamlet grid; empty where the plan was not."""


@dataclass(frozen=True)
class Compactness:
    """Of a plan on `Aim.compact`. Part of what it gains is the aim's doing, and not the couch's."""

    coplanar_cc: float | None
    """The 50 % isodose of the coplanar beams on that same aim; see `Sparing.half_dose_cc`."""
    shifts_cc: tuple[float, ...]
    """The plan's own, at each shift of the beamlet grid."""


@dataclass(frozen=True)
class Sparing:
    """What a plan on an aim gives the organs, and at what coverage."""

    organs: tuple[OrganDose, ...]
    coverage: dict[str, dict[str, float]]
    """By the target's structure, the metrics of `SAME_COVERAGE_GY`."""
    unheld: tuple[str, ...]
    """In words, the limits, goals and fall-off of the aim that the plan breaks."""
    shifts_gy: tuple[float, ...]
    """The organs' dose, averaged by priority as in the plan's FMO value, at each shift."""
    shifts_held: tuple[bool, ...]
    """Whether the plan kept the aim at that shift. Where not, its doses there do not compare."""
    far_hot_cc: float
    """Tissue that is both far and hot; see `FAR_MM`."""
    half_dose_cc: float | None = None
    """Within the isodose of half the top prescription. Given where the couch may turn, unless
    the CT cuts that isodose off."""
    compactness: Compactness | None = None

    def coverage_misses(self, other: "Sparing") -> list[tuple[str, str, float]]:
        """Each target and metric in which this plan is not the other's, with the difference."""
        return [
            (structure, metric, difference_gy)
            for structure, values in self.coverage.items()
            for metric, most_gy in SAME_COVERAGE_GY.items()
            if abs(difference_gy := values[metric] - other.coverage[structure][metric]) > most_gy
        ]
