"""A cheap stand-in for the fluence optimization, for tests of the searches."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from math import cos, radians

import numpy as np

from optimizer.fmo.request import Solution
from optimizer.model.direction import direction_set, gantry_angles
from optimizer.model.plan import Fluence, SolverStop


def rugged(beams):
    """Has many local minima, and is lower for beams that are spread out."""
    own = sum(cos(radians(3 * a + 40)) + 0.6 * cos(radians(a - 70)) for a in beams)
    crowding = sum(cos(radians(a - b) / 2) ** 16 for a in beams for b in beams if a < b)
    return 100 + 4 * own + 15 * crowding


class AnalyticSolver:
    """Like the real one, it gives only an upper bound for a set that cannot beat its cut-off."""

    def __init__(self, function=rugged, size=1, with_alignment=False):
        self.size = size
        self.requests = []
        self._function = function
        self._with_alignment = with_alignment
        self._threads = ThreadPoolExecutor(size) if size > 1 else None

    def submit(self, request):
        self.requests.append(request)
        if self._threads:
            # Uneven solving times, so that answers come back out of order.
            return self._threads.submit(self._solve, request, len(self.requests) % 3 * 2e-4)
        future = Future()
        future.set_result(self._solve(request, 0))
        return future

    def _seen(self, beams):
        return gantry_angles(direction_set(beams))

    def _solve(self, request, delay_s):
        if delay_s:
            time.sleep(delay_s)
        extra = (request.alignment,) if self._with_alignment else ()
        value = self._function(self._seen(request.beams), *extra)
        fluences = tuple(
            Fluence(b.gantry_deg, 5.0, 0, 0, np.ones((1, 1), np.float32), b.couch_deg)
            for b in direction_set(request.beams)
        )
        if value > request.cut_off:
            return Solution(value * 1.01, value, SolverStop.CUT_OFF, 4, fluences)
        return Solution(value, value, SolverStop.CONVERGED, 50, fluences)
