"""Limited-memory BFGS within bounds, for a function that changes a little now and then.

SciPy's forgets its curvature between two calls, and a fit makes many short ones.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Function = Callable[[Doubles], tuple[float, Doubles]]
"""Gives the value and the gradient."""

_MEMORY = 10
_HALVINGS = 12


class Descent:
    def __init__(self, start: Doubles, low: Doubles, high: Doubles, scales: Doubles) -> None:
        """`scales` are steps of about equal effect, of a size fit for a first try."""
        self.vector = start.clip(low, high)
        self._low, self._high, self._squares = low, high, scales**2
        self._pairs: deque[tuple[Doubles, Doubles, float]] = deque(maxlen=_MEMORY)

    def go_on(self, function: Function, iterations: int) -> float:
        """Gives by how much the value fell."""
        first, gradient = function(self.vector)
        value = first
        for _ in range(iterations):
            step = self._step(gradient)
            for _ in range(_HALVINGS):
                vector = (self.vector + step).clip(self._low, self._high)
                new_value, new_gradient = function(vector)
                if new_value < value:
                    break
                step /= 3
            else:
                if not self._pairs:
                    break
                self._pairs.clear()
                continue
            move = vector - self.vector
            turn = (new_gradient - gradient) * (move != 0)
            if (bend := float(move @ turn)) > 0:
                self._pairs.append((move, turn, bend))
            self.vector, value, gradient = vector, new_value, new_gradient
        return first - value

    def _step(self, gradient: Doubles) -> Doubles:
        is_free = np.where(gradient > 0, self.vector > self._low, self.vector < self._high)
        step = -gradient * is_free
        if not self._pairs:
            return np.asarray(
                step * self._squares / np.sqrt(np.mean(step**2 * self._squares) + 1e-30)
            )
        shares = []
        for move, turn, bend in reversed(self._pairs):
            shares.append(move @ step / bend)
            step -= shares[-1] * turn
        _, turn, bend = self._pairs[-1]
        step *= self._squares * (bend / (turn**2 @ self._squares))
        for (move, turn, bend), share in zip(self._pairs, reversed(shares), strict=True):
            step += (share - turn @ step / bend) * move
        return np.asarray(step * is_free)
