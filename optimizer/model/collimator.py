"""What shapes a machine's beam, what a monitor unit (MU) of it is worth, and the room it needs."""

from dataclasses import dataclass
from itertools import pairwise

from optimizer.errors import FieldError

_MOST_PAIRS = 200
_FARTHEST_MM = 300.0
_NAME_LENGTH = 16
"""DICOM's limit for a treatment machine's name."""


@dataclass(frozen=True)
class Collimator:
    """Two banks of leaves that move along X, and jaws in X and Y, by IEC 61217.

    Lengths are at the isocentre plane. The defaults are those of a common 120-leaf head.
    """

    leaf_boundaries_mm: tuple[float, ...] = tuple(
        map(float, (*range(-200, -100, 10), *range(-100, 100, 5), *range(100, 201, 10)))
    )
    """In Y, rising: one more than there are pairs."""
    leaf_travel_mm: float = 200.0
    """How far a leaf draws back from the axis."""
    leaf_overtravel_mm: float = 200.0
    """How far a leaf passes the axis."""
    carriage_reach_mm: float = 150.0
    """All positions of one bank's leaves, throughout a field, lie within this."""
    least_gap_mm: float = 0.5
    """Between opposed leaves."""
    leaf_speed_mm_s: float = 25.0
    interdigitates: bool = True
    """Whether a leaf may pass the opposed leaves of the neighbouring pairs."""
    transmission_pct: float = 1.5
    """Through and between the leaves. Nothing passes a jaw."""
    leaf_offset_mm: float = 0.7
    """A rounded end acts as if drawn back by this: half the dosimetric leaf gap."""
    jaw_travel_mm: float = 200.0
    x_jaw_overtravel_mm: float = 20.0
    y_jaw_overtravel_mm: float = 100.0
    jaw_speed_mm_s: float = 25.0
    """At which the jaws may follow the leaves. At 0 they stand still throughout a field."""
    most_control_points: int = 250
    """In one field."""

    def __post_init__(self) -> None:
        boundaries_mm = self.leaf_boundaries_mm
        if not (
            2 <= self.pairs <= _MOST_PAIRS
            and all(after - before >= 1 for before, after in pairwise(boundaries_mm))
            and -_FARTHEST_MM <= boundaries_mm[0] < 0 < boundaries_mm[-1] <= _FARTHEST_MM
        ):
            raise FieldError(
                f"The leaf boundaries must bound 2 to {_MOST_PAIRS} pairs, rise by at least 1 mm "
                f"each, and lie on both sides of the axis, within {_FARTHEST_MM:g} mm of it.",
                "leaf_boundaries_mm",
            )
        leaf_mm, jaw_mm = self.leaf_travel_mm, self.jaw_travel_mm
        _check(self, "leaf_travel_mm", "The leaves' travel", 30, _FARTHEST_MM, "mm")
        _check(self, "leaf_overtravel_mm", "The leaves' overtravel", 30, leaf_mm, "mm")
        _check(self, "carriage_reach_mm", "The carriage's reach", 60, 2 * _FARTHEST_MM, "mm")
        _check(self, "least_gap_mm", "The least gap", 0, 10, "mm")
        _check(self, "leaf_speed_mm_s", "The leaves' speed", 5, 200, "mm/s")
        _check(self, "transmission_pct", "The leaves' transmission", 0, 5, "%")
        _check(self, "leaf_offset_mm", "The leaf-end offset", -1, 2, "mm")
        _check(self, "jaw_travel_mm", "The jaws' travel", 30, _FARTHEST_MM, "mm")
        _check(self, "x_jaw_overtravel_mm", "The X jaws' overtravel", 0, jaw_mm, "mm")
        _check(self, "y_jaw_overtravel_mm", "The Y jaws' overtravel", 0, jaw_mm, "mm")
        if self.jaw_speed_mm_s:
            _check(self, "jaw_speed_mm_s", "The speed of jaws that move", 5, 200, "mm/s")
        _check(self, "most_control_points", "A field's limit", 50, 1000, "control points")

    @property
    def pairs(self) -> int:
        return len(self.leaf_boundaries_mm) - 1

    @property
    def transmission(self) -> float:
        return self.transmission_pct / 100


@dataclass(frozen=True)
class Calibration:
    """The beam's output, on the axis of a square field in water."""

    energy_mv: float = 6.0
    dose_rate_mu_min: float = 600.0
    """The highest."""
    least_dose_rate_mu_min: float = 200.0
    """A sliding window may be given a rate as low as this, since it then needs fewer MU."""
    gy_per_mu: float = 0.01
    depth_mm: float | None = None
    """None is the depth of the maximum."""
    ssd_mm: float = 1000.0
    field_mm: float = 100.0
    """The side, at the isocentre plane."""
    treatment_machine_name: str = ""
    """What the clinic's planning and record systems call the machine."""
    is_confirmed: bool = False
    """Whether somebody has checked the collimator and these values against the linac."""

    def __post_init__(self) -> None:
        top = self.dose_rate_mu_min
        _check(self, "energy_mv", "The energy", 1, 25, "MV")
        _check(self, "dose_rate_mu_min", "The dose rate", 50, 3000, "MU/min")
        _check(self, "least_dose_rate_mu_min", "The least dose rate", 10, top, "MU/min")
        _check(self, "gy_per_mu", "The output", 0.002, 0.05, "Gy per MU")
        if self.depth_mm is not None:
            _check(self, "depth_mm", "The calibration's depth", 5, 300, "mm")
        _check(self, "ssd_mm", "The calibration's SSD", 500, 2000, "mm")
        _check(self, "field_mm", "The calibration's field", 40, 400, "mm")
        name = self.treatment_machine_name
        if len(name) > _NAME_LENGTH or "\\" in name or not name.isprintable():
            raise FieldError(
                f"The name in the clinic's system may have at most {_NAME_LENGTH} characters, on "
                "one line and with no backslash, as DICOM asks.",
                "treatment_machine_name",
            )


@dataclass(frozen=True)
class Clearance:
    """The head as a cylinder and the couch top as a slab. The defaults are a C-arm linac's."""

    head_diameter_mm: float = 750.0
    head_distance_mm: float = 415.0
    """From the isocentre to the head's face, or to whatever is mounted on it."""
    couch_width_mm: float = 563.0
    couch_length_mm: float = 1934.0
    couch_thickness_mm: float = 75.0
    couch_turn_deg: float = 95.0
    """How far the couch turns from 0°, either way."""
    margin_mm: float = 30.0
    """The head keeps this far from the couch and the patient."""
    couch_move_s: float = 30.0
    """What a move to another couch angle takes, besides the turning."""
    couch_speed_deg_s: float = 3.0

    def __post_init__(self) -> None:
        _check(self, "head_diameter_mm", "The head's diameter", 200, 1500, "mm")
        _check(self, "head_distance_mm", "The head's distance", 200, 800, "mm")
        _check(self, "couch_width_mm", "The couch's width", 200, 1000, "mm")
        _check(self, "couch_length_mm", "The couch's length", 1000, 3000, "mm")
        _check(self, "couch_thickness_mm", "The couch's thickness", 10, 300, "mm")
        _check(self, "couch_turn_deg", "The couch's turn", 0, 180, "degrees")
        _check(self, "margin_mm", "The collision margin", 0, 150, "mm")
        _check(self, "couch_move_s", "A couch move", 0, 600, "s")
        _check(self, "couch_speed_deg_s", "The couch's speed", 0.1, 30, "degrees a second")


def _check(owner: object, field: str, what: str, least: float, most: float, unit: str) -> None:
    value = getattr(owner, field)
    if not least <= value <= most:
        raise FieldError(f"{what} must be from {least:g} to {most:g} {unit}, not {value:g}.", field)
