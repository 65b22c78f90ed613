"""One beam's step-and-shoot segments, how far their leaves may move, and their fields."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery import head
from optimizer.delivery.meterset import Doubles
from optimizer.delivery.wanted import Wanted
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, SegmentLimits, Technique


@dataclass(frozen=True, eq=False)
class Segments:
    wanted: Wanted
    """What they were cut from. Its rows are theirs."""
    mu: Doubles
    openings_mm: Doubles
    """(segments, 2, rows): the edges of the beam, not the leaves' nominal positions."""
    is_open: NDArray[np.bool_]
    """(segments, rows). The other rows' openings mean nothing."""
    windows_mm: Doubles
    """(segments, 2): what the carriages reach. Segments with one window make one field."""

    def bounds_mm(self, collimator: Collimator, limits: SegmentLimits) -> tuple[Doubles, Doubles]:
        """The least and the most for each opening. All within them obey every limit at once.

        Two ends that must not meet each get half of the way between them.
        """
        left_mm, right_mm = self.openings_mm[:, 0], self.openings_mm[:, 1]
        half_mm = _least_width_mm(collimator) / 2
        spare_mm2 = (self._areas_mm2(collimator).sum(axis=1) - limits.least_area_mm2).clip(min=0)
        heights_mm = self.is_open @ np.diff(self.wanted.boundaries_mm(collimator))
        shrink_mm = (spare_mm2 / (2 * heights_mm))[:, None]
        middle_mm = (left_mm + right_mm) / 2
        most_left_mm = np.minimum(middle_mm - half_mm, left_mm + shrink_mm)
        least_right_mm = np.maximum(middle_mm + half_mm, right_mm - shrink_mm)
        if not collimator.interdigitates:
            for own, other in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :-1], np.s_[:, 1:])):
                both, middle_mm = self.is_open[own] & self.is_open[other], left_mm[own] / 2
                middle_mm += right_mm[other] / 2
                most_mm, least_mm = most_left_mm[own], least_right_mm[other]
                np.minimum(most_mm, middle_mm - half_mm, out=most_mm, where=both)
                np.maximum(least_mm, middle_mm + half_mm, out=least_mm, where=both)
        first_mm, last_mm = self.windows_mm[:, :1], self.windows_mm[:, 1:]
        inner_mm = np.stack([most_left_mm, least_right_mm], axis=1)
        low_mm = inner_mm.clip(first_mm[..., None], last_mm[..., None])
        high_mm = low_mm.copy()
        low_mm[:, 0], high_mm[:, 1] = first_mm, last_mm
        return low_mm, high_mm

    def without_slivers(self, collimator: Collimator, limits: SegmentLimits) -> "Segments":
        """With the pairs parked that have closed as far as they can, where the area allows."""
        if not collimator.interdigitates:
            return self
        widths_mm = self.openings_mm[:, 1] - self.openings_mm[:, 0]
        is_wide = self.is_open & (widths_mm > _least_width_mm(collimator) + head.ROUNDING_MM)
        left_mm2 = (self._areas_mm2(collimator) * is_wide).sum(axis=1)
        may_close = (left_mm2 > 0) & (left_mm2 >= limits.least_area_mm2)
        return replace(self, is_open=np.where(may_close[:, None], is_wide, self.is_open))

    def fields(self, collimator: Collimator, calibration: Calibration) -> tuple[Field, ...]:
        """Each with its segments from left to right."""
        middles_mm = (self.openings_mm.sum(axis=1) * self.is_open).sum(axis=1) / self.is_open.sum(1)
        order = np.argsort(middles_mm, kind="stable")
        order = order[self.mu[order] > 0]
        firsts_mm = self.windows_mm[order, 0]
        return tuple(
            self._field(order[firsts_mm == first_mm], collimator, calibration.dose_rate_mu_min)
            for first_mm in np.unique(firsts_mm)
        )

    def _areas_mm2(self, collimator: Collimator) -> Doubles:
        """(segments, rows): between the nominal positions, or the beam's edges if that is less."""
        widths_mm = self.openings_mm[:, 1] - self.openings_mm[:, 0] - area_margin_mm(collimator)
        return np.asarray(self.is_open * widths_mm * np.diff(self.wanted.boundaries_mm(collimator)))

    def _field(
        self, members: NDArray[np.intp], collimator: Collimator, rate_mu_min: float
    ) -> Field:
        openings_mm, is_open = self.openings_mm[members], self.is_open[members]
        ends_mm = openings_mm.transpose(1, 0, 2)[:, is_open]
        own = replace(self.wanted, edges_mm=np.array([ends_mm.min(), ends_mm.max()]))
        jaws_mm = head.jaws_mm(openings_mm, is_open, own, collimator)
        closed_mm = np.array(head.parking_mm(own, collimator))
        if not collimator.interdigitates:
            # Open rows are all in one run, and the pairs beyond close at its nearer end.
            rows = np.arange(is_open.shape[1])
            first, last = is_open.argmax(axis=1), rows[-1] - is_open[:, ::-1].argmax(axis=1)
            nearest = rows.clip(first[:, None], last[:, None])
            closed_mm = np.take_along_axis(openings_mm[:, 0], nearest, axis=1)[:, None]
        leaves_mm = head.leaves_mm(
            np.where(is_open[:, None], openings_mm, closed_mm), own, collimator
        )
        given_mu = np.append(0, self.mu[members].cumsum())
        return Field(
            own.direction.gantry_deg,
            0.0,
            Technique.STEP_AND_SHOOT,
            float(given_mu[-1]),
            rate_mu_min,
            given_mu.repeat(2)[1:-1] / given_mu[-1],
            leaves_mm.repeat(2, axis=0),
            jaws_mm.repeat(2, axis=0),
            own.direction.couch_deg,
        )


def area_margin_mm(collimator: Collimator) -> float:
    """What of an opening's width does not count toward the least area."""
    return 2 * max(collimator.leaf_offset_mm, 0) + head.ROUNDING_MM


def _least_width_mm(collimator: Collimator) -> float:
    return max(collimator.least_gap_mm + 2 * collimator.leaf_offset_mm, 0)
