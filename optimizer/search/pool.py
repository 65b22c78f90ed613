"""Planners in child processes. The process that owns the pool never imports numba."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from types import TracebackType
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.fmo.fitting import Fit, Fitting
from optimizer.fmo.problem import Problem, Weights
from optimizer.fmo.request import Pricing, Promises, Request, Solution
from optimizer.model.case import Case
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence
from optimizer.search import child
from optimizer.search.spawning import ScriptlessSpawn, template

_Result = TypeVar("_Result")

MAX_WORKERS = 61 if sys.platform == "win32" else 64  # Windows waits on no more at once.
POLL_S = 0.05
"""How long the owner waits for a child before it looks at the clock and at Cancel again."""


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


def results(futures: Iterable[Future[_Result]], check: Callable[[], None]) -> list[_Result]:
    """Wait for all, calling `check` meanwhile, which ends the wait by raising."""
    ordered = list(futures)
    pending = set(ordered)
    try:
        while pending:
            check()
            pending = wait(pending, POLL_S, FIRST_COMPLETED).not_done
    finally:
        for future in pending:
            future.cancel()
    return [future.result() for future in ordered]


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Children inherit the block, so that Ctrl-C cannot reach them before they ignore it."""
    if not hasattr(signal, "pthread_sigmask"):  # as on Windows
        yield
        return
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


class PlannerPool:
    """Every answer depends on the request alone, never on the child that gives it."""

    def __init__(
        self, case: Case, problem: Problem, machine: Machine, beamlet_mm: float, workers: int | None
    ) -> None:
        self.size = available_cores() if workers is None else workers
        if not 1 <= self.size <= MAX_WORKERS:
            raise InputError(f"The number of workers must be from 1 to {MAX_WORKERS}.")
        context = ScriptlessSpawn()
        self._lifeline, self._lifeline_end = context.Pipe(duplex=False)
        # As bytes, a child takes its case at once, and the next can start while it imports.
        setting = pickle.dumps((case, problem, machine, beamlet_mm))
        self._executor = ProcessPoolExecutor(
            self.size, context, child.begin, (self._lifeline, context.Barrier(self.size), setting)
        )
        self._state = child.State(problem.weights, generation=0)
        self._is_ready = False

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if not self._is_ready:
            # The children may be in the middle of compiling, which nobody should wait for.
            self._lifeline_end.close()
        self._executor.shutdown(cancel_futures=True)
        self._lifeline_end.close()
        self._lifeline.close()

    def start(self, check: Callable[[], None]) -> float:
        """Start the children and load their kernels. Gives the seconds that the case took them."""
        results([template.loading], check)
        with _ctrl_c_held_back():
            futures = [self._executor.submit(child.set_up_seconds) for _ in range(self.size)]
        seconds = max(results(futures, check))
        self._is_ready = True
        return seconds

    def reweight(self, weights: Weights) -> None:
        self._state = replace(self._state, weights=weights)

    def forget_beams(self) -> None:
        """So that a strategy's time holds its own beam set-up."""
        self._state = replace(self._state, generation=self._state.generation + 1)

    def submit(self, request: Request) -> Future[Solution]:
        return self._executor.submit(child.solve, self._state, request)

    def price(self, pricing: Pricing) -> Future[Promises]:
        return self._executor.submit(child.price, self._state, pricing)

    def deliver(self, request: Request) -> Future[Solution]:
        return self._executor.submit(child.deliver, self._state, request)

    def fit(self, request: Request, fitting: Fitting) -> Future[tuple[Solution, Fit]]:
        return self._executor.submit(child.fit, request, fitting)

    def problem_dose_gy(self, fluences: tuple[Fluence, ...]) -> Future[NDArray[np.float32]]:
        return self._executor.submit(child.problem_dose_gy, fluences)

    def body_dose_gy(self, fluence: Fluence) -> Future[NDArray[np.float32]]:
        return self._executor.submit(child.body_dose_gy, fluence)
