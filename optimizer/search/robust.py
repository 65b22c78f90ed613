"""The check that a gain does not depend on how the beamlets fall on the voxels."""

from collections.abc import Sequence

from optimizer.fmo.request import Alignment, Request, Solution
from optimizer.model.plan import RobustDecrease, decrease_pct

_TWELFTHS = ((1, -3, -5), (-5, 1, -3), (3, 5, -1), (-3, -5, 1), (5, -1, 3), (-1, 3, 5))

REPORTING_SHIFTS = tuple(Alignment((x / 12, y / 12, z / 12)) for x, y, z in _TWELFTHS)
"""No search may use these."""
NO_DECREASE = RobustDecrease((0.0,) * len(REPORTING_SHIFTS))


def shifted_requests(nominal: Solution) -> list[Request]:
    return [Request(nominal.beams, nominal.fluences, alignment=shift) for shift in REPORTING_SHIFTS]


def robust_decrease(equispaced: Sequence[float], plan: Sequence[float]) -> RobustDecrease:
    """From the two beam sets' FMO values at each shift."""
    return RobustDecrease(tuple(map(decrease_pct, equispaced, plan)))
