"""A recommendation's verdict, with the keys of `bao recommend --json`."""

from pydantic import Field

from optimizer.model.delivery import Technique
from planning.api.values.base import Value


class Delivery(Value):
    """An ideal fluence has only its technique."""

    technique: Technique
    fractions: int | None = None
    mu: float | None = Field(default=None, description="For one fraction.")
    control_points: int | None = None
    beam_on_s: float | None = None
    couch_moves: int | None = Field(default=None, description="From 0° to the last beam.")
    couch_s: float | None = None
    total_s: float | None = Field(default=None, description="`beam_on_s` and `couch_s` together.")
    complexity: float | None = None


class SequencingCost(Value):
    structure: str
    metric: str
    ideal_gy: float
    leaves_gy: float


class OrganDose(Value):
    structure: str
    region: str
    metric: str
    dose_gy: float
    shifts_gy: tuple[float, ...]


class Compactness(Value):
    """Of a plan that also draws the 50 % isodose in."""

    coplanar_cc: float | None = Field(description="That of the coplanar beams, planned likewise.")
    shifts_cc: tuple[float, ...]


class Sparing(Value):
    organs: tuple[OrganDose, ...]
    coverage: dict[str, dict[str, float]]
    unheld: tuple[str, ...]
    shifts_gy: tuple[float, ...]
    shifts_held: tuple[bool, ...]
    far_hot_cc: float
    half_dose_cc: float | None = Field(description="The 50 % isodose, where the couch may turn.")
    compactness: Compactness | None


class Shifted(Value):
    """With both plans made anew on shifted beamlet grids."""

    shifted_gain_gy: float | None
    shifted_standard_error_gy: float | None
    shifted_change_range_gy: tuple[float, float] | None


class OrganChange(Shifted):
    structure: str
    name: str
    metric: str
    baseline_gy: float
    recommended_gy: float
    is_steered: bool


class Organ(OrganChange):
    baseline_mean_gy: float
    recommended_mean_gy: float


class Increase(Value):
    """The largest that 1 cc outside the targets gets."""

    gy: float
    position_mm: tuple[float, float, float]
    baseline_gy: float
    recommended_gy: float
    structure: str | None


class DoseChange(Value):
    structure: str
    metric: str
    baseline_gy: float
    plan_gy: float


class Tradeoff(Value):
    """The verdict's plan against equispaced beams, or a what-if against its old plan."""

    text: str
    organs: tuple[DoseChange, ...]
    targets: tuple[DoseChange, ...]
    largest_increase: Increase | None


class Complication(Value):
    structure: str
    name: str
    endpoint: str
    source: str
    baseline_pct: float
    recommended_pct: float
    basis: str


class Rival(Shifted):
    plan: int
    is_clear_gain: bool
    reasons: tuple[str, ...]
    change_gy: float
    organs: tuple[Organ, ...]


class CouchGain(Rival):
    """The non-coplanar plan against the best searched one in the plane."""

    coplanar: int
    text: str


class MoreBeams(Value):
    plan: int
    beam_count: int
    change_gy: float | None = Field(description="Null where only the baseline has leaves.")
    is_same_coverage: bool
    text: str


class StoredOrgan(Value):
    structure: str
    metric: str
    gy: float | None


class StoredDose(Value):
    name: str
    note: str
    organs: tuple[StoredOrgan, ...]


class Recommendation(Value):
    baseline: int = Field(description="An index in `plans`, like `recommended` and each `plan`.")
    recommended: int = Field(description="The baseline, where nothing is clearly better.")
    is_clear_gain: bool
    headline: str
    text: str
    organs: tuple[Organ, ...]
    worst_organ: OrganChange | None
    largest_increase: Increase | None
    complications: tuple[Complication, ...]
    rivals: tuple[Rival, ...]
    couch: CouchGain | None = Field(description="Null unless the couch was free.")
    more_beams: tuple[MoreBeams, ...]
    stored_doses: tuple[StoredDose, ...]
