"""How closely a fitted machine follows a clinic's measurements, and which of them it was given."""

from dataclasses import dataclass

from optimizer.wording import listing

TOLERANCE_PCT, TOLERANCE_MM = 2.0, 2.0
FARTHEST_MM = 10.0
"""No agreement is looked for beyond this, and a distance stops here."""


@dataclass(frozen=True)
class LeftOut:
    source: str
    """A file, or a scan in one."""
    reason: str


@dataclass(frozen=True)
class Curves:
    """Point by point, in % of the dose on the axis or at the maximum."""

    at_mm: tuple[float, ...]
    measured_pct: tuple[float, ...]
    computed_pct: tuple[float, ...]
    difference_pct: tuple[float | None, ...]
    """None where the curve is steep."""
    failing: tuple[int, ...]
    """The places of the points that are out of tolerance."""


@dataclass(frozen=True)
class ScanFit:
    source: str
    direction: str
    field_mm: float
    depth_mm: float | None
    ssd_mm: float
    difference_pct: float
    distance_mm: float
    curves: Curves

    @property
    def points(self) -> int:
        return len(self.curves.at_mm)

    @property
    def failed_points(self) -> int:
        return len(self.curves.failing)

    @property
    def passed(self) -> bool:
        return not self.curves.failing


@dataclass(frozen=True)
class OutputFit:
    field_mm: float
    depth_mm: float
    ssd_mm: float
    difference_pct: float
    passed: bool


@dataclass(frozen=True)
class FitReport:
    depth_doses: tuple[ScanFit, ...]
    profiles: tuple[ScanFit, ...]
    output_factors: tuple[OutputFit, ...]
    misses: str
    """In words, such as "2 of 9 profiles"; empty where all is within the tolerances."""
    notes: tuple[str, ...]
    left_out: tuple[LeftOut, ...]

    @property
    def passed(self) -> bool:
        return not self.misses

    @property
    def verdict(self) -> str:
        tolerances = f"{TOLERANCE_PCT:g} % or {TOLERANCE_MM:g} mm"
        if self.misses:
            return (
                f"The fit is more than {tolerances} off in {self.misses}; check those data "
                "before planning with this machine."
            )
        scope = " that it was given" if self.left_out else ""
        return f"The fit is within {tolerances} of every measured point{scope}."

    @property
    def warnings(self) -> list[str]:
        return [
            *self.notes,
            *left_out_sentences(self.left_out),
            *[self.verdict] * bool(self.misses),
        ]


def left_out_sentences(left_out: tuple[LeftOut, ...]) -> list[str]:
    """One for each reason."""
    sources: dict[str, list[str]] = {}
    for each in left_out:
        sources.setdefault(each.reason, []).append(each.source)
    return [f"Left out {listing(own)}: {reason}." for reason, own in sources.items()]
