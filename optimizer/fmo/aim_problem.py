"""The fluence problem of an aim: priced organs, and penalties that the multipliers move.

Doses here are in % of the top prescription where they set a weight or a step, so that a plan of
30 Gy is the same problem as one of 70 Gy.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import exp

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.distances import distance_mm
from optimizer.analysis.indices import geud_gy
from optimizer.anatomy.derived import with_derived
from optimizer.fmo import holds
from optimizer.fmo.problem import Problem, Weights, build_problem, smoothing_at
from optimizer.fmo.request import Smoothing
from optimizer.model.aim import COMPACT, GEUD, Control, Hold, Multipliers
from optimizer.model.case import Case, Point
from optimizer.model.metrics import Metric
from optimizer.model.protocol import Intent, Objective, Protocol, Role

Singles = NDArray[np.float32]
Values = dict[tuple[str, str], float]
"""In Gy, by region and metric."""

FALL_OFF = "fall_off"
"""The multiplier of the envelope's weight."""

_FAR_SHARE = 0.5
_SHOULDER_MM = 4.0
_FALL_OFF_MM = 12.0
"""The envelope: a target's ceiling up to the shoulder, then falling toward `_FAR_SHARE` of its
prescription by 1/e in this length. A 6 MV penumbra needs the shoulder."""
_REACH_MM = 80.0
_COMPACT_SHARE, _COMPACT_POWER, _COMPACT_WEIGHT = 0.35, 1.5, 0.07
"""The envelope leaves the 50 % isodose nearly free. A compact plan has a second one, which falls
sooner and to this share, with this much of the first's weight per unit of the organs' prices."""

_UNDER, _OVER, _ABOVE_CEILING = 1.5, 0.06, 1.5
"""Weights of a target's mean squared error, per %."""
_ABOVE_ENVELOPE, _ABOVE_LIMIT, _ABOVE_ALL = 3.5e-4, 0.2, 0.07
"""Weights of a cc's squared excess, per %."""
_PULL_PCT, _CEILING_PCT, _LIMIT_PCT = 1.0, 1.4, 0.3
"""Where a control starts, from its level: a quadratic penalty always yields a little."""
_ALL_PCT = 4.0
"""No tissue is free to pass the top target's ceiling, and no target by more than this."""
_OVERLAP_PCT = 2.0
"""A target is pulled to this far under the limit of an organ that it overlaps, and no higher."""
_RISE_PRICE = 0.012
"""In Gy of every organ, for a unit of the rises. Less spares a little more, for many more MU."""
_FIRST_GEUD = 0.7
"""Of the top prescription, until an organ's gEUD has been seen."""
_GEUD_MEAN_SHARE = 0.5
"""Of an organ's price, which stays on its mean: a low dose hardly enters a gEUD, but is no gift."""


@dataclass(frozen=True, eq=False)
class Part:
    """A whole region, whatever it overlaps, among the problem's voxels."""

    places: NDArray[np.intp]
    volumes_cc: NDArray[np.float64]
    all_places: NDArray[np.intp]
    """With the further places of a voxel that several regions share."""


@dataclass(frozen=True, eq=False)
class AimProblem(Problem):
    protocol: Protocol
    asked: tuple[Hold, ...]
    parts: dict[str, Part]
    envelope_gy: Singles
    volumes_cc: Singles
    in_targets: NDArray[np.bool_]
    multipliers: Multipliers

    @property
    def weights(self) -> Weights:
        return self.multipliers

    def reweighted(self, weights: Weights) -> "AimProblem":
        assert isinstance(weights, dict)
        return replace(self, multipliers=weights)

    @property
    def percent_gy(self) -> float:
        return self.protocol.top_gy / 100

    def penalties(self) -> Singles:
        """Threshold, under and over; the envelope and its weight; the limit and its weight."""
        rows = np.zeros((7, self.voxels.size), dtype=np.float32)
        rows[3] = self.envelope_gy
        rows[4] = _ABOVE_ENVELOPE * exp(self.multipliers.get(FALL_OFF, 0)) * self.volumes_cc
        rows[5] = self.envelope_gy.max() + _ALL_PCT * self.percent_gy * self.in_targets
        rows[6] = _ABOVE_ALL * self.volumes_cc
        self._set_targets(rows)
        self._set_limits(rows)
        rows[[1, 2, 4, 6]] /= self.percent_gy
        self._set_geuds(rows)
        return np.vstack([rows, self._compact_rows()]) if COMPACT in self.multipliers else rows

    def prices(self) -> Singles:
        prices = np.zeros(self.voxels.size, dtype=np.float32)
        for name, price in self._organ_prices().items():
            part = self.parts[name]
            each = price * part.volumes_cc / part.volumes_cc.sum()
            if exponent := self._exponent(name):
                # In a target the dose hardly moves, so the gEUD's slope there is a fixed price.
                ratio = np.minimum(self.envelope_gy[part.places] / self._geud_gy(name), 1.5)
                slope = self.in_targets[part.places] * ratio ** min(exponent - 1, 4)
                each *= np.maximum(slope, max(_GEUD_MEAN_SHARE, 2 - exponent))
            prices[part.places] += each
        return prices

    def smoothing(self, beam_count: int) -> Smoothing:
        price = _RISE_PRICE * sum(holds.prices(self.protocol).values())
        return smoothing_at(price, self.protocol.top_gy, beam_count)

    def values_gy(self, dose_gy: Singles, metrics: Iterable[tuple[str, str]]) -> Values:
        """Of a dose in the problem's voxels."""
        values = {}
        for name, metric in dict.fromkeys(metrics):
            part = self.parts[name]
            values[name, metric] = value_gy(
                self.protocol, name, metric, dose_gy[part.places], part.volumes_cc
            )
        return values

    def fall_off(self, dose_gy: Singles) -> float:
        """The squared dose above the envelope outside the targets, in Gy² cc."""
        excess_gy = np.maximum(dose_gy - self.envelope_gy, 0)[~self.in_targets]
        return float(np.sum(excess_gy.astype(np.float64) ** 2 * self.volumes_cc[~self.in_targets]))

    def half_dose_cc(self, dose_gy: Singles) -> float:
        return float(self.volumes_cc[dose_gy >= self.protocol.top_gy / 2].sum(dtype=np.float64))

    def _compact_rows(self) -> Singles:
        near_gy, top_gy = self.envelope_gy.max(), self.protocol.top_gy
        far_gy, least_gy = _FAR_SHARE * top_gy, _COMPACT_SHARE * top_gy
        falling = ((self.envelope_gy - far_gy) / (near_gy - far_gy)).clip(0) ** _COMPACT_POWER
        weight = _COMPACT_WEIGHT * _ABOVE_ENVELOPE * sum(holds.prices(self.protocol).values())
        weights = weight / self.percent_gy * self.volumes_cc * ~self.in_targets
        return np.array([least_gy + (near_gy - least_gy) * falling, weights], dtype=np.float32)

    def _turn(self, control: Control, region: str) -> float:
        return self.multipliers.get(control.key(region), 0.0)

    def _levels_gy(self, control: Control, region: str) -> list[float]:
        return [hold.level_gy for hold in self.asked if hold.key == control.key(region)]

    def own_share(self, target: str) -> float:
        """Of the target's volume, what lies in no target before it."""
        return float(self.shares[self._own_places(target)].sum())

    def _own_places(self, region: str) -> NDArray[np.intp]:
        owner = [each.region for each in self.objectives].index(region)
        return np.flatnonzero(self.owners == owner)

    def pull_gy(self, target: str) -> float:
        """The dose to which the target is pulled up."""
        level_gy = max(self._levels_gy(Control.COVERAGE, target))
        return level_gy + (_PULL_PCT + self._turn(Control.COVERAGE, target)) * self.percent_gy

    def _set_targets(self, rows: Singles) -> None:
        for target in self.protocol.targets:
            own = self._own_places(target.name)
            shares, hot = self.shares[own], self._hot_turns(target.name, own)
            rows[0, own] = self.pull_gy(target.name)
            rows[1, own] = _UNDER * exp(self._turn(Control.NEAR_MINIMUM, target.name)) * shares
            # Where no dose reaches the ceiling, only the weak pull from above can move D2.
            rows[2, own] = _OVER * np.exp(np.clip(0.35 * hot, -3, 2)) * shares
            rows[3, own] -= (_CEILING_PCT + hot) * self.percent_gy
            rows[4, own] = _ABOVE_CEILING * np.exp(0.2 * np.maximum(hot, 0)) * shares

    def _hot_turns(self, target: str, own: NDArray[np.intp]) -> NDArray[np.float64]:
        """For each of the target's own voxels. Its ceiling comes down first where it is highest.

        Beside a higher target, D2 lies in that one's fall-off. Pressing on the other voxels would
        not move it, but only work against the coverage, and the organs would pay for both.
        """
        turn = self._turn(Control.HOT_SPOT, target)
        if turn <= 0 or not own.size:
            return np.full(own.size, turn)
        ceilings_pct = self.envelope_gy[own].astype(np.float64) / self.percent_gy
        top_pct = np.quantile(ceilings_pct, 0.98, weights=self.shares[own], method="inverted_cdf")
        turns: NDArray[np.float64] = np.clip(turn - (top_pct - ceilings_pct), 0, turn)
        return turns

    def _set_limits(self, rows: Singles) -> None:
        for name, part in self.parts.items():
            if not (levels_gy := self._levels_gy(Control.LIMIT, name)):
                continue
            turn = self._turn(Control.LIMIT, name)
            ceiling_gy = min(levels_gy) - (_LIMIT_PCT + turn) * self.percent_gy
            own = part.all_places[rows[5, part.all_places] > ceiling_gy]
            rows[5, own] = ceiling_gy
            # A maximum counts in the least sliver of a voxel too.
            voxel_cc = np.median(self.volumes_cc[own]) if own.size else 0
            weight = _ABOVE_LIMIT * exp(0.4 * turn)
            rows[6, own] = weight * np.maximum(self.volumes_cc[own], voxel_cc)
            most_gy = min(levels_gy) - _OVERLAP_PCT * self.percent_gy
            rows[0, own] = np.minimum(rows[0, own], most_gy)

    def _set_geuds(self, rows: Singles) -> None:
        """The power law is followed by the parabola with its slope and curvature at the gEUD."""
        for name, price in self._organ_prices().items():
            if exponent := self._exponent(name):
                part, level_gy = self.parts[name], self._geud_gy(name)
                outside = ~self.in_targets[part.places]
                shares = part.volumes_cc[outside] / part.volumes_cc.sum()
                rows[0, part.places[outside]] = level_gy * max(exponent - 2, 0) / (exponent - 1)
                rows[2, part.places[outside]] = price * shares * (exponent - 1) / (2 * level_gy)

    def _organ_prices(self) -> dict[str, float]:
        return {
            name: price * exp(self._turn(Control.PRICE, name))
            for name, price in holds.prices(self.protocol).items()
        }

    def _exponent(self, region: str) -> float | None:
        exponent = self.protocol.region(region).geud_a
        return exponent if exponent and exponent > 1 else None

    def _geud_gy(self, region: str) -> float:
        return self.multipliers.get(geud_key(region), _FIRST_GEUD * self.protocol.top_gy)


def geud_key(region: str) -> str:
    """The multiplier that holds the gEUD, in Gy, at which the organ's parabola is laid."""
    return f"geud:{region}"


def value_gy(
    protocol: Protocol,
    region: str,
    metric: str,
    doses_gy: NDArray[np.floating],
    volumes_cc: NDArray[np.float64],
) -> float:
    if metric == GEUD:
        return geud_gy(doses_gy, volumes_cc, protocol.region(region).geud_a or 1)
    return Metric.parse(metric).value(doses_gy, volumes_cc, None)


def build_aim_problem(
    case: Case, intent: Intent, *, isocentre_mm: Point | None = None, out_of_plane: bool = False
) -> AimProblem:
    case, protocol, grid = with_derived(case, intent.derived), intent.protocol, case.grid
    # The targets take their voxels first, by dose. Among equals the small come before the large
    # around them, which would leave them none, or only a sample.
    ordered = sorted(
        protocol.regions,
        key=lambda region: (
            -(region.prescription_gy or 0),
            region.role is Role.BODY,
            case.structure(intent.structure_names[region.name]).voxels.size,
        ),
    )
    owners = tuple(Objective(each.name, 1, 1, 1, place) for place, each in enumerate(ordered))
    laid_out = replace(intent, protocol=replace(protocol, objectives=owners))
    problem = build_problem(case, laid_out, isocentre_mm=isocentre_mm, out_of_plane=out_of_plane)
    structures = [case.structure(intent.structure_names[region.name]) for region in ordered]

    parts = {}
    for region, structure in zip(ordered, structures, strict=True):
        _, places, own = np.intersect1d(problem.voxels, structure.voxels, return_indices=True)
        volumes_cc = structure.filled[own] * problem.counts[places] * grid.voxel_cc
        all_places = np.flatnonzero(np.isin(problem.voxels, structure.voxels))
        parts[region.name] = Part(places, volumes_cc, all_places)
    whole_cc = np.array([structure.filled.sum() * grid.voxel_cc for structure in structures])

    asked = holds.asked_holds(protocol)
    envelope_gy = np.zeros(problem.voxels.size)
    for target, structure in zip(ordered[: len(protocol.targets)], structures, strict=False):
        own_gy = protocol.prescription_gy(target.name)
        ceilings_gy = [h.level_gy for h in asked if h.key == Control.HOT_SPOT.key(target.name)]
        near_gy = max(min(ceilings_gy, default=0), 1.05 * own_gy)
        beyond_mm = (
            distance_mm(grid, structure.most_voxels, problem.voxels, _REACH_MM) - _SHOULDER_MM
        )
        falling = np.exp(-np.maximum(beyond_mm, 0) / _FALL_OFF_MM)
        far_gy = _FAR_SHARE * own_gy
        envelope_gy = np.maximum(envelope_gy, far_gy + (near_gy - far_gy) * falling)
    return AimProblem(
        **vars(problem),
        protocol=protocol,
        asked=asked,
        parts=parts,
        envelope_gy=envelope_gy.astype(np.float32),
        volumes_cc=(problem.shares * whole_cc[problem.owners]).astype(np.float32),
        in_targets=problem.owners < len(protocol.targets),
        multipliers=intent.aim.multipliers if intent.aim else {},
    )
