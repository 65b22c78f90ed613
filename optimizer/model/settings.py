"""What to compare. Commands, pages and the API share these defaults and limits."""

from dataclasses import dataclass, field
from math import isfinite

from optimizer.errors import InputError
from optimizer.model.case import Point
from optimizer.model.constraints import Constraints, check_angles
from optimizer.model.delivery import SegmentLimits, Sequencing, Technique
from optimizer.model.density import Density, check_density
from optimizer.model.direction import Directions, couch_angles, direction_set, paired
from optimizer.model.protocol import MAX_FRACTIONS, Protocol
from optimizer.model.strategies import NONCOPLANAR, STRATEGIES

STRATEGY_TITLES = {name: strategy.title for name, strategy in STRATEGIES.items()}
SEARCHES = tuple(name for name, strategy in STRATEGIES.items() if strategy.is_search)
COPLANAR_SEARCHES = tuple(name for name in SEARCHES if name != NONCOPLANAR)
CHOSEN_STRATEGIES = tuple(name for name in STRATEGIES if name != NONCOPLANAR)
"""Those that `Settings.strategies` may name."""
MAX_SEARCHED_BEAMS = 9
MAX_RECOMMENDED_BEAMS = 12
RECOMMENDED_BEAMS = 7
MORE_BEAM_COUNTS = (9, 36)
"""Equispaced, to show what angles can still give. 36 come near an arc."""
MAX_MANUAL_BEAMS = 15
USUAL_FRACTION_GY = 2.0
MAX_BUDGET = 10_000
BEAMLET_RANGE_MM = (2.5, 20.0)
SWEEP_BEAM_COUNTS = (3, 4, 5, 6, 7, 8, 9)


def assumed_fractions(top_gy: float) -> int:
    return min(max(round(top_gy / USUAL_FRACTION_GY), 1), MAX_FRACTIONS)


@dataclass(frozen=True)
class Settings:
    strategies: tuple[str, ...] = ("equispaced", "exchange")
    beam_count: int = 5
    """The weights are tuned on this many equispaced beams."""
    manual_deg: tuple[float, ...] = ()
    """The angles of the `manual` strategy, which keeps its own beam count."""
    beamlet_mm: float = 5.0
    tune_weights: bool = True
    constraints: Constraints = field(default_factory=Constraints)
    sweep: bool = False
    """Plan every count of `SWEEP_BEAM_COUNTS` in place of `beam_count` alone."""
    max_evaluations: int | None = None
    """The budget of `exchange`; None leaves it its own, which grows with the beam count."""
    time_limit_s: float | None = None
    """For each `exchange` search."""
    isocentre_mm: Point | None = None
    """None puts it at the centroid of the union of the targets."""
    densities: tuple[Density, ...] = ()
    """Beside the structure set's overrides, or in their place."""
    metal_density: float | None = None
    """For the metal in the CT that no structure's override covers."""
    avoid_metal: bool = False
    """Forbid the angles at which a beam would pass metal on its way to a target."""
    recommend: bool = False
    """Hold the coverage and lower the organs' dose, in place of the protocol's penalty."""
    clinic_deg: tuple[float, ...] = ()
    """The angles of the `clinic` strategy: those of the plan that came with the patient."""
    more_beams: bool = False
    """After all other plans, those of `MORE_BEAM_COUNTS` that have more beams than was asked."""
    fractions: int | None = None
    """None takes the protocol's, or else 2 Gy a fraction to the top target."""
    delivery: Technique = Technique.IDEAL
    segment_limits: SegmentLimits = field(default_factory=SegmentLimits)
    noncoplanar: bool = False
    """One more plan for a recommendation: from the best searched beams, with the couch free."""
    couch_positions: int = 3
    """The most couch angles in that plan, 0° among them."""
    manual_couch_deg: tuple[float, ...] = ()
    """One for each of `manual_deg`, or none where all are 0."""
    clinic_couch_deg: tuple[float, ...] = ()
    """Likewise for `clinic_deg`."""

    def __post_init__(self) -> None:
        if self.fractions is not None and not 1 <= self.fractions <= MAX_FRACTIONS:
            raise InputError(f"The number of fractions must be from 1 to {MAX_FRACTIONS}.")
        if self.delivery not in tuple(Technique):
            raise InputError(f"The delivery must be one of {', '.join(Technique)}.")
        self._check_strategies()
        self._check_beams()
        self._check_couch()
        if self.isocentre_mm and not all(map(isfinite, self.isocentre_mm)):
            raise InputError("The isocentre must be three numbers of mm.")
        if self.metal_density is not None:
            check_density("metal", self.metal_density)
        least_mm, most_mm = BEAMLET_RANGE_MM
        if not least_mm <= self.beamlet_mm <= most_mm:
            raise InputError(f"Beamlets must be from {least_mm:g} to {most_mm:g} mm wide.")
        if self.max_evaluations is not None and not 1 <= self.max_evaluations <= MAX_BUDGET:
            raise InputError(f"The budget must be from 1 to {MAX_BUDGET:,} evaluations.")
        if self.time_limit_s is not None and not (
            isfinite(self.time_limit_s) and self.time_limit_s > 0
        ):
            raise InputError("The time limit must be a positive number of seconds.")

    @property
    def beam_counts(self) -> tuple[int, ...]:
        return SWEEP_BEAM_COUNTS if self.sweep else (self.beam_count,)

    @property
    def planned(self) -> tuple[tuple[str, int], ...]:
        """The strategy and the beam count of each plan, in the order in which they are made."""
        more = (count for count in MORE_BEAM_COUNTS if count > max(self.beam_counts))
        return (*self.judged, *(("equispaced", count) for count in more if self.more_beams))

    @property
    def judged(self) -> tuple[tuple[str, int], ...]:
        """The first of `planned`, on which the verdict rests."""
        pairs = (
            (strategy, len(self.given_deg(strategy)) or count)
            for count in self.beam_counts
            for strategy in self.strategies
        )
        turned = [(NONCOPLANAR, self.beam_count)] * self.noncoplanar
        return (*dict.fromkeys(pairs), *turned)

    @property
    def turns_couch(self) -> bool:
        """Whether any plan may have a beam out of the plane."""
        given = (*self.manual_couch_deg, *self.clinic_couch_deg, *self.constraints.fixed_couch_deg)
        return self.noncoplanar or any(angle % 360 for angle in given)

    def fraction_count(self, protocol: Protocol) -> int:
        return self.fractions or protocol.fractions or assumed_fractions(protocol.top_gy)

    def sequencing(self, protocol: Protocol) -> Sequencing | None:
        if self.delivery == Technique.IDEAL:
            return None
        fractions = self.fraction_count(protocol)
        return Sequencing(Technique(self.delivery), fractions, self.segment_limits)

    def given_deg(self, strategy: str) -> tuple[float, ...]:
        """The angles of a strategy that keeps its own; none for any other."""
        return {"manual": self.manual_deg, "clinic": self.clinic_deg}.get(strategy, ())

    def given(self, strategy: str) -> Directions:
        """`given_deg` with its couch angles, in a plan's order."""
        couch_deg = {"manual": self.manual_couch_deg, "clinic": self.clinic_couch_deg}
        return direction_set(paired(self.given_deg(strategy), couch_deg.get(strategy, ())))

    def _check_strategies(self) -> None:
        if not self.strategies:
            raise InputError("Choose at least one strategy.")
        for strategy in self.strategies:
            if strategy not in CHOSEN_STRATEGIES:
                known = ", ".join(CHOSEN_STRATEGIES)
                raise InputError(f"There is no strategy '{strategy}'; choose from {known}.")
        if "manual" in self.strategies and not self.manual_deg:
            raise InputError("The manual strategy needs gantry angles.")
        if self.manual_deg and "manual" not in self.strategies:
            raise InputError("Gantry angles were given without the manual strategy.")
        if ("clinic" in self.strategies) != bool(self.clinic_deg):
            raise InputError("The clinic strategy needs the angles of the clinic's plan.")

    def _check_beams(self) -> None:
        check_angles(self.clinic_deg, "clinic's angles", self.clinic_couch_deg)
        if max(len(self.manual_deg), len(self.clinic_deg)) > MAX_MANUAL_BEAMS:
            raise InputError(f"A manual plan takes at most {MAX_MANUAL_BEAMS} beams.")
        check_angles(self.manual_deg, "manual angles", self.manual_couch_deg)
        searches = any(strategy in SEARCHES for strategy in self.strategies)
        most = MAX_RECOMMENDED_BEAMS if self.recommend else MAX_SEARCHED_BEAMS
        if self.recommend and self.sweep and self.beam_count not in SWEEP_BEAM_COUNTS:
            raise InputError(
                "A sweep is held to what one of its own beam counts reaches, so the number of "
                f"beams must be from {SWEEP_BEAM_COUNTS[0]} to {SWEEP_BEAM_COUNTS[-1]}."
            )
        if self.manual_deg and not searches:
            most = MAX_MANUAL_BEAMS
        if not 1 <= self.beam_count <= most:
            raise InputError(
                f"The number of beams must be from 1 to {most}, not {self.beam_count}."
            )
        if searches:
            for count in self.beam_counts:
                self.constraints.check_room_for(count)

    def _check_couch(self) -> None:
        if not 1 <= self.couch_positions <= MAX_RECOMMENDED_BEAMS:
            raise InputError(
                f"The number of couch positions must be from 1 to {MAX_RECOMMENDED_BEAMS}."
            )
        if not self.noncoplanar:
            return
        if not self.recommend:
            raise InputError(
                "Only a recommendation turns the couch. The paper's comparison stays coplanar."
            )
        if not any(strategy in SEARCHES for strategy in self.strategies):
            raise InputError(
                "The non-coplanar search starts from searched coplanar beams; add the strategy "
                "exchange."
            )
        fixed = self.constraints.fixed_directions
        needed = {*couch_angles(fixed), *[0.0] * (len(fixed) < self.beam_count)}
        if len(needed) > self.couch_positions:
            raise InputError(
                f"The fixed beams and the search's start at couch 0° need {len(needed)} couch "
                f"positions, and the limit is {self.couch_positions}."
            )


RECOMMENDATION = Settings(
    beam_count=RECOMMENDED_BEAMS, recommend=True, more_beams=True, delivery=Technique.SLIDING_WINDOW
)
"""The defaults of a recommendation, in commands, pages and the API."""
