"""What a recommendation finds, as plain data. A change is a plan's value less the baseline's."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

from optimizer.model.aim import GEUD
from optimizer.model.case import Point

MEAN, MAX = "Mean[Gy]", "Max[Gy]"
NOTICEABLE_GY = 0.5
"""A clear gain spares some organ at least this much."""
INCREASE_CC = 1.0
METRIC_WORDS = {MEAN: "mean", MAX: "maximum", GEUD: "gEUD"}
_ROUNDS_TO_ZERO_GY = 0.05


@dataclass(frozen=True)
class Shifts:
    """A change in Gy at each shift of the beamlet grid, with both plans made anew there."""

    changes_gy: tuple[float, ...] = ()
    """Empty where that was not done."""
    held: tuple[bool, ...] = ()
    """Whether both plans kept the aim at that shift."""

    @property
    def gains_gy(self) -> tuple[float, ...]:
        """Less dose at another coverage is no gain, but more dose is still a loss."""
        pairs = zip(self.changes_gy, self.held, strict=True)
        return tuple(-change if is_held else min(-change, 0.0) for change, is_held in pairs)

    @property
    def gain_gy(self) -> float | None:
        return fmean(self.gains_gy) if self.changes_gy else None

    @property
    def standard_error_gy(self) -> float | None:
        gains_gy = self.gains_gy
        return stdev(gains_gy) / sqrt(len(gains_gy)) if len(gains_gy) > 1 else None

    @property
    def is_clear_gain(self) -> bool:
        gain_gy, error_gy = self.gain_gy, self.standard_error_gy
        return bool(gain_gy and error_gy is not None and gain_gy >= 2 * error_gy)

    @property
    def range_gy(self) -> tuple[float, float] | None:
        """Of the changes, at the shifts that compare."""
        kept = [gy for gy, is_held in zip(self.changes_gy, self.held, strict=True) if is_held]
        return (min(kept), max(kept)) if kept else None


@dataclass(frozen=True)
class OrganChange:
    """One metric of one organ: the mean of each, and the maximum or gEUD where that counts."""

    structure: str
    name: str
    """In plain words, as within a sentence: "left parotid"."""
    metric: str
    baseline_gy: float
    recommended_gy: float
    shifts: Shifts
    is_chief: bool
    """True for one metric of each structure: a serial organ's maximum, and any other's mean."""
    is_steered: bool
    """False for an organ that is drawn, but that the protocol does not know."""
    is_whole: bool = True
    """False for one that reaches past the scanned patient, where its dose is 0 Gy or unreliable."""

    @property
    def change_gy(self) -> float:
        return self.recommended_gy - self.baseline_gy

    @property
    def shown_change_gy(self) -> float:
        """Between the two doses as they are shown, so that a reader's subtraction agrees."""
        return round(self.recommended_gy, 1) - round(self.baseline_gy, 1)

    @property
    def label(self) -> str:
        past = "" if self.is_whole else " (partly past the scan)"
        return f"{self.name} {METRIC_WORDS[self.metric]}{past}"

    @property
    def title(self) -> str:
        return capitalized(self.label)


@dataclass(frozen=True)
class Contrast:
    """One plan against the baseline. In its organs, `recommended_gy` is that plan's dose."""

    plan: int
    """Its place among the plans."""
    title: str
    organs: tuple[OrganChange, ...]
    change_gy: float
    """In the organs' dose, averaged by their priorities."""
    shifts: Shifts
    """Likewise."""
    breaches: tuple[str, ...]
    """Clauses on why it does not compare, or may not be used: coverage, limits, goals, angles."""
    doubts: tuple[str, ...]
    """Clauses on why its gain is too small or too uncertain."""

    @property
    def is_clear_gain(self) -> bool:
        return not (self.breaches or self.doubts)


@dataclass(frozen=True)
class Increase:
    """The largest increase that at least `INCREASE_CC` of tissue outside the targets gets."""

    gy: float
    position_mm: Point
    """The centre of a voxel of that tissue, in LPS."""
    baseline_gy: float
    recommended_gy: float
    """Both at that voxel."""
    structure: str | None
    """The smallest one that holds it, if any."""


@dataclass(frozen=True)
class Complication:
    structure: str
    name: str
    endpoint: str
    source: str
    baseline_pct: float
    recommended_pct: float
    basis: str
    """A sentence on the dose that the model was given, and on its limits."""


@dataclass(frozen=True)
class MoreBeams:
    """What more equispaced beams give, against the baseline."""

    plan: int
    beam_count: int
    change_gy: float | None
    """In the organs' dose, averaged by priority. None where only the baseline has leaves."""
    is_same_coverage: bool
    text: str


@dataclass(frozen=True)
class CouchGain:
    """The non-coplanar plan against the best searched one in the plane."""

    plan: int
    coplanar: int
    """Places among the plans."""
    contrast: Contrast
    text: str


@dataclass(frozen=True)
class Recommendation:
    baseline: int
    recommended: int
    """Places among the plans. They are equal where nothing is clearly better."""
    is_clear_gain: bool
    """False too where a plan is recommended only because the baseline breaks a constraint."""
    headline: str
    gains: tuple[str, ...]
    """Sentences to follow the headline: its spread over the shifts, and the other organs spared."""
    notes: tuple[str, ...]
    """Why other plans were passed over, the other baseline, and what was cut short."""
    organs: tuple[OrganChange, ...]
    complications: tuple[Complication, ...]
    rivals: tuple[Contrast, ...]
    """Each searched or manual plan, the best first."""
    more_beams: tuple[MoreBeams, ...]
    largest_increase: Increase | None = None
    """It needs the doses: see `increase.largest_increase`, and set it with `replace`."""
    couch: CouchGain | None = None
    """Where the couch was free. Its text is among the notes."""

    @property
    def worst(self) -> OrganChange | None:
        """The organ that got worse most, if any did."""
        return _most_changed(self.organs, 1)

    @property
    def organ_cost(self) -> str | None:
        return None if self.recommended == self.baseline else organ_cost(self.organs)

    @property
    def tissue_cost(self) -> str | None:
        return None if self.recommended == self.baseline else tissue_cost(self.largest_increase)

    @property
    def costs(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.organ_cost, self.tissue_cost)))

    @property
    def sentences(self) -> tuple[str, ...]:
        return (self.headline, *self.gains, *self.costs, *self.notes)

    @property
    def text(self) -> str:
        """All but the lines on more beams, which come later."""
        return " ".join(self.sentences)


def organ_gain(organs: Sequence[OrganChange]) -> str:
    stated = largest_changes(organs, -1)
    return f"Spared most: {stated}." if stated else "No drawn organ gets less dose."


def organ_cost(organs: Sequence[OrganChange]) -> str:
    stated = largest_changes(organs, 1)
    return f"The cost: {stated}." if stated else "No drawn organ gets more dose."


def tissue_cost(increase: Increase | None) -> str | None:
    if increase is None:
        return None
    if increase.gy < _ROUNDS_TO_ZERO_GY:
        return f"No {INCREASE_CC:g} cc outside the targets gets more dose."
    place = ", ".join(f"{mm:z.0f}" for mm in increase.position_mm).replace("-", "−")
    within = f" in {increase.structure}" if increase.structure else ""
    return (
        f"The largest increase outside the targets is {increase.gy:.1f} Gy over "
        f"{INCREASE_CC:g} cc; at ({place}) mm{within} the dose goes from "
        f"{increase.baseline_gy:.1f} to {increase.recommended_gy:.1f} Gy."
    )


def largest_changes(organs: Sequence[OrganChange], sign: int) -> str:
    # A marker or a wire that is drawn must not hide what one of the protocol's organs pays.
    steered = [organ for organ in organs if organ.is_steered]
    return "; ".join(
        f"{organ.label} {abs(organ.shown_change_gy):.1f} Gy {'more' if sign > 0 else 'less'}, "
        f"from {organ.baseline_gy:.1f} to {organ.recommended_gy:.1f} Gy"
        for organ in dict.fromkeys(_most_changed(among, sign) for among in (organs, steered))
        if organ
    )


def _most_changed(organs: Sequence[OrganChange], sign: int) -> OrganChange | None:
    """The largest rise for a sign of 1, and the largest fall for −1."""
    changed = (organ for organ in organs if sign * organ.shown_change_gy >= _ROUNDS_TO_ZERO_GY)
    return max(changed, key=lambda organ: sign * organ.change_gy, default=None)


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]
