"""What to compare. The defaults and the limits are those of `bao plan`."""

from typing import Literal

from pydantic import Field

from optimizer.model import settings as model
from optimizer.model.delivery import Technique
from optimizer.model.settings import RECOMMENDATION
from planning.api.values.base import Input
from planning.runs.recommendations import FEWEST_BEAMS

_USUAL = model.Settings()
_COUCH = "One for each of `{}`, in its order; or none, where all are 0."


class Sector(Input):
    """Both ends are included; 350 to 10 passes through 0."""

    start_deg: float
    end_deg: float


class Constraints(Input):
    forbidden: tuple[Sector, ...] = ()
    min_separation_deg: float = _USUAL.constraints.min_separation_deg
    fixed_deg: tuple[float, ...] = Field(
        default=(), description="They count toward the beam count."
    )
    fixed_couch_deg: tuple[float, ...] = Field(default=(), description=_COUCH.format("fixed_deg"))
    grid_deg: int = _USUAL.constraints.grid_deg


class Density(Input):
    structure: str
    relative_electron_density: float | None = Field(description="Null lets the CT count.")


class SegmentLimits(Input):
    """For step and shoot."""

    segments: int = Field(
        default=_USUAL.segment_limits.segments, description="The most for one beam."
    )
    least_mu: float = _USUAL.segment_limits.least_mu
    least_area_mm2: float = _USUAL.segment_limits.least_area_mm2


class Settings(Input):
    strategies: tuple[str, ...] = _USUAL.strategies
    beam_count: int = _USUAL.beam_count
    manual_deg: tuple[float, ...] = Field(
        default=(), description="The angles of the `manual` strategy."
    )
    beamlet_mm: float = _USUAL.beamlet_mm
    tune_weights: bool = _USUAL.tune_weights
    constraints: Constraints = Constraints()
    sweep: bool = Field(default=False, description="Plan 3 to 9 beams, in place of `beam_count`.")
    max_evaluations: int | None = Field(
        default=None, description="The budget of each `exchange` search."
    )
    time_limit_s: float | None = Field(default=None, description="For each `exchange` search.")
    isocentre_mm: tuple[float, float, float] | None = Field(
        default=None, description="By default, the centroid of the targets."
    )
    densities: tuple[Density, ...] = ()
    metal_density: float | None = Field(
        default=None, description="For metal that no override covers."
    )
    avoid_metal: bool = False
    recommend: bool = Field(
        default=False, description="Make a recommendation; what is left out takes its defaults."
    )
    clinic_deg: tuple[float, ...] = Field(
        default=(), description="The angles of the `clinic` strategy."
    )
    more_beams: bool = Field(default=False, description="Plan 9 and 36 equispaced beams too.")
    fractions: int | None = Field(default=None, description="By default, the protocol's.")
    delivery: Technique = _USUAL.delivery
    segment_limits: SegmentLimits = SegmentLimits()
    noncoplanar: bool = Field(
        default=False, description="For a recommendation: one more search, with the couch free."
    )
    couch_positions: int = Field(
        default=_USUAL.couch_positions, description="The most in that plan, 0° among them."
    )
    manual_couch_deg: tuple[float, ...] = Field(default=(), description=_COUCH.format("manual_deg"))
    clinic_couch_deg: tuple[float, ...] = Field(default=(), description=_COUCH.format("clinic_deg"))

    def as_settings(self) -> model.Settings:
        if not self.recommend:
            return self.as_a(model.Settings)
        given = self.model_dump(exclude_unset=True)
        return RecommendSettings.model_construct().as_a(model.Settings, **given)


class RecommendSettings(Settings):
    """The defaults are those of `bao recommend`."""

    recommend: Literal[True] = True
    beam_count: int = Field(
        default=RECOMMENDATION.beam_count, ge=FEWEST_BEAMS, le=model.MAX_RECOMMENDED_BEAMS
    )
    more_beams: bool = RECOMMENDATION.more_beams
    delivery: Technique = RECOMMENDATION.delivery
