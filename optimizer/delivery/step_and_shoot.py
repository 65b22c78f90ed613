"""Step and shoot: a few still segments whose sum is nearest to the wanted map.

Segments are added one by one, each the shape that takes most from the squared error. Then each is
shaped again in turn against what the others leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.optimize import nnls

from optimizer.delivery import head
from optimizer.delivery.meterset import Doubles, mu_map
from optimizer.delivery.shapes import Shape, best_shape, is_open
from optimizer.delivery.wanted import Wanted
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, SegmentLimits, Technique

_LEVELS = (0.25, 0.08)
"""A new segment is sought at the first share of the most that any cell lacks; or else the next."""
_ROUNDS = 4
_OVERLAP_MM = 20.0


@dataclass(frozen=True, eq=False)
class Segment(Field):
    """A static field. With `mu` replaced by 1, `as_fluence` gives its unit fluence."""

    carriage: int
    """Those of one beam with the same number fit into one field."""


def sequence(
    wanted: Wanted, collimator: Collimator, calibration: Calibration, limits: SegmentLimits
) -> tuple[Field, ...]:
    found = segments(wanted, collimator, calibration, limits)
    return fields_of(found, [segment.mu for segment in found], limits)


def segments(
    wanted: Wanted, collimator: Collimator, calibration: Calibration, limits: SegmentLimits
) -> list[Segment]:
    if not wanted.mu.any():
        return []
    fit = _Fit(wanted, collimator, limits)
    most = min(limits.segments, collimator.most_control_points // 2)
    for _ in range(_ROUNDS):
        while len(fit.pieces) < most and fit.add():
            pass
        fit.reshape()
    found = [
        segment
        for window in fit.windows
        for segment in _as_fields(fit, window, calibration.dose_rate_mu_min)
    ]
    y_mm = wanted.boundaries_mm(collimator)
    units = [mu_map(segment, collimator, wanted.edges_mm, y_mm) for segment in found]
    weighted = zip(found, fit.weights(units).tolist(), strict=True)
    return [replace(segment, mu=mu) for segment, mu in weighted if mu > 0]


def fields_of(
    segments: Sequence[Segment], mu: Sequence[float], limits: SegmentLimits
) -> tuple[Field, ...]:
    """The segments with these MU, less those under the least MU, joined into fields.

    The jaws stay as they are, so the fluence is the weighted sum of the unit fluences.
    """
    groups: dict[tuple[float, int], list[tuple[Field, float]]] = {}
    for segment, own_mu in zip(segments, mu, strict=True):
        if own_mu > 0 and own_mu >= limits.least_mu:
            key = segment.gantry_deg, segment.carriage
            groups.setdefault(key, []).append((segment, own_mu))
    return tuple(_joined(*zip(*group, strict=True)) for group in groups.values())


def _joined(segments: Sequence[Field], mu: Sequence[float]) -> Field:
    given = np.cumsum([0, *mu], dtype=np.float64)
    first = segments[0]
    return Field(
        first.gantry_deg,
        first.collimator_deg,
        first.technique,
        mu=float(given[-1]),
        dose_rate_mu_min=first.dose_rate_mu_min,
        meterset_weights=given.repeat(2)[1:-1] / given[-1],
        leaves_mm=np.vstack([each.leaves_mm for each in segments if each.leaves_mm is not None]),
        jaws_mm=np.vstack([each.jaws_mm for each in segments]),
    )


@dataclass(frozen=True, eq=False)
class _Piece:
    window: slice
    """The columns that its field's leaves reach."""
    shape: Shape
    unit: Doubles
    """About what one MU gives."""
    mu: float
    gain: float
    """What it takes from the squared error."""


class _Fit:
    def __init__(self, wanted: Wanted, collimator: Collimator, limits: SegmentLimits) -> None:
        self.wanted, self.collimator, self._limits = wanted, collimator, limits
        self._heights_mm = np.diff(wanted.boundaries_mm(collimator))
        self._lack = wanted.mu.copy()
        self.pieces: list[_Piece] = []
        columns = wanted.mu.shape[1]
        width = min(head.most_columns(wanted, collimator), columns)
        stride = max(width - ceil(_OVERLAP_MM / wanted.cell_mm), 1)
        firsts = np.linspace(0, columns - width, 1 + ceil((columns - width) / stride)).round()
        self.windows = [slice(first, first + width) for first in firsts.astype(int).tolist()]

    def add(self) -> bool:
        for level in _LEVELS:
            level_mu = max(level * self._lack.max(), self._limits.least_mu)
            tried = [self._piece(window, level_mu) for window in self.windows]
            if best := max(filter(None, tried), key=lambda piece: piece.gain, default=None):
                self.pieces.append(best)
                self._lack -= best.mu * best.unit
                return True
        return False

    def reshape(self) -> None:
        for number, old in enumerate(self.pieces):
            self._lack += old.mu * old.unit
            piece = self.pieces[number] = self._piece(old.window, old.mu) or old
            self._lack -= piece.mu * piece.unit
        weights = self.weights([piece.unit for piece in self.pieces]).tolist()
        self.pieces = [replace(p, mu=mu) for p, mu in zip(self.pieces, weights, strict=True) if mu]
        self._lack = self.wanted.mu - sum(piece.mu * piece.unit for piece in self.pieces)

    def weights(self, units: Sequence[Doubles]) -> Doubles:
        """The MU of least squared error. The weakest under the least MU is dropped, and so on."""
        scale = np.sqrt(self._heights_mm)[:, None]
        columns = np.array([(each * scale).ravel() for each in (*units, self.wanted.mu)]).T
        reduced = np.linalg.qr(columns, mode="r")
        mu, kept = np.zeros(len(units)), list(range(len(units)))
        while kept:
            found, _ = nnls(reduced[:, kept], reduced[:, -1], maxiter=50 * len(kept))
            if found.min() >= self._limits.least_mu * (1 - 1e-9):
                mu[kept] = found.clip(min=self._limits.least_mu)
                break
            del kept[found.argmin()]
        return mu

    def _piece(self, window: slice, level_mu: float) -> _Piece | None:
        """The best shape for these MU, with the best MU for that shape; if it is of any use."""
        collimator, heights_mm = self.collimator, self._heights_mm
        gains = (self._lack[:, window] - level_mu / 2) * heights_mm[:, None]
        shape = best_shape(gains, collimator.interdigitates) + window.start
        ends_mm = 2 * max(collimator.leaf_offset_mm, 0) + head.ROUNDING_MM
        area_mm2 = ((shape[1] - shape[0]) * self.wanted.cell_mm - ends_mm).clip(min=0) @ heights_mm
        if area_mm2 == 0 or area_mm2 < self._limits.least_area_mm2:
            return None
        unit = is_open(shape, self._lack.shape[1]) * (1 - collimator.transmission)
        in_jaws = slice(None), window
        if collimator.jaw_speed_mm_s:
            rows = np.flatnonzero(shape[0] < shape[1])
            in_jaws = (
                slice(rows[0], rows[-1] + 1),
                slice(shape[0, rows].min(), shape[1, rows].max()),
            )
        unit[in_jaws] += collimator.transmission
        weighted = unit * heights_mm[:, None]
        overlap, norm = float(np.vdot(weighted, self._lack)), float(np.vdot(weighted, unit))
        mu = max(overlap / norm, self._limits.least_mu)
        gain = mu * (2 * overlap - mu * norm)
        return _Piece(window, shape, unit, mu, gain) if gain > 1e-9 else None


def _as_fields(fit: _Fit, window: slice, rate_mu_min: float) -> list[Segment]:
    """The window's segments with one MU each, from left to right."""
    wanted, collimator = fit.wanted, fit.collimator
    shapes = [piece.shape for piece in fit.pieces if piece.window == window]
    if not shapes:
        return []
    shapes.sort(key=lambda shape: float(np.average(shape.sum(0), weights=shape[1] - shape[0])))
    lit = np.sum([is_open(shape, wanted.mu.shape[1]) for shape in shapes], axis=0, dtype=np.float64)
    own = wanted.around(lit)
    rows = slice(own.pairs.start - wanted.first_pair, own.pairs.stop - wanted.first_pair)
    openings_mm = wanted.edges_mm[np.array(shapes)[..., rows]].clip(*own.edges_mm[[0, -1]])
    is_closed = openings_mm[:, 0] == openings_mm[:, 1]
    jaws = head.jaws_mm(openings_mm, ~is_closed, own, collimator)
    if collimator.interdigitates:
        openings_mm = np.where(is_closed[:, None], head.parking_mm(own, collimator), openings_mm)
    setting = wanted.gantry_deg, 0.0, Technique.STEP_AND_SHOOT, 1.0, rate_mu_min, np.arange(2.0)
    return [
        Segment(*setting, np.array([leaves_mm] * 2), np.array([jaws_mm] * 2), window.start)
        for leaves_mm, jaws_mm in zip(
            head.leaves_mm(openings_mm, own, collimator), jaws, strict=True
        )
    ]
