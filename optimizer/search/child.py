"""What runs in a pool child. The pool's owner imports this too, so numba is imported late."""

import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.synchronize import Barrier
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from optimizer.fmo.fitting import Fit, Fitting
from optimizer.fmo.problem import Weights
from optimizer.fmo.request import Pricing, Promises, Request, Solution
from optimizer.model.plan import Fluence

if TYPE_CHECKING:
    from optimizer.fmo.planner import Planner


@dataclass(frozen=True)
class State:
    """Sent with each solve, since a task cannot be addressed to one child."""

    weights: Weights
    generation: int
    """A child forgets its beams when this changes."""


@dataclass
class _Held:
    planner: "Planner"
    set_up_seconds: float
    generation: int = 0


_held: _Held


def begin(lifeline: Connection, all_ready: Barrier, setting: bytes) -> None:
    global _held  # noqa: PLW0603 - the one way in which an executor's child keeps state
    # Ctrl-C reaches the whole process group; the owner ends its children in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(lifeline,), daemon=True).start()

    from optimizer.fmo.planner import Planner
    from optimizer.fmo.warm_up import load_kernels

    threadpool_limits(1)
    load_kernels()
    began = time.perf_counter()
    planner = Planner(*pickle.loads(setting))  # noqa: S301 - from our own parent
    _held = _Held(planner, time.perf_counter() - began)
    all_ready.wait()


def _exit_with(lifeline: Connection) -> None:
    """The lifeline closes when the owner lets go of it, or is killed."""
    wait([lifeline])
    os._exit(1)


def set_up_seconds() -> float:
    return _held.set_up_seconds


def solve(state: State, request: Request) -> Solution:
    if state.generation != _held.generation:
        _held.planner.forget_beams()
        _held.generation = state.generation
    _held.planner.reweight(state.weights)
    return _held.planner.solve(request)


def deliver(state: State, request: Request) -> Solution:
    _held.planner.reweight(state.weights)
    return _held.planner.deliver(request)


def price(state: State, pricing: Pricing) -> Promises:
    _held.planner.reweight(state.weights)
    return _held.planner.price(pricing)


def fit(request: Request, fitting: Fitting) -> tuple[Solution, Fit]:
    return _held.planner.fit(request, fitting)


def problem_dose_gy(fluences: tuple[Fluence, ...]) -> NDArray[np.float32]:
    return _held.planner.problem_dose_gy(fluences)


def body_dose_gy(fluence: Fluence) -> NDArray[np.float32]:
    return _held.planner.body_dose_gy(fluence)
