"""Scores a strategy's beam sets: in rounds, in parallel, each at most once.

A trial's warm start and cut-off are fixed before its round begins, and the round's answers are
remembered in the order in which they were asked for. So a search's course does not depend on the
number of workers or on which of them finishes first.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from math import inf
from typing import Protocol

from optimizer.fmo.request import (
    NOMINAL,
    SEARCH,
    Alignment,
    Effort,
    Pricing,
    Promises,
    Request,
    Solution,
)
from optimizer.model.direction import Directions
from optimizer.model.plan import SearchStop, SolverStop
from optimizer.model.progress import Detail, SearchAdvanced
from optimizer.search.journal import Journal, pricing_key, request_key
from optimizer.search.pool import POLL_S, results

_PRICED_AT_ONCE = 24


class Solver(Protocol):
    size: int
    """How many requests it works on at once."""

    def submit(self, request: Request) -> Future[Solution]: ...

    def price(self, pricing: Pricing) -> Future[Promises]: ...


class SearchEnded(Exception):  # noqa: N818 - no error: it unwinds a strategy from any depth
    def __init__(self, reason: SearchStop) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Trial:
    beams: Directions
    parent: Directions | None = None
    """A beam set that has been scored, whose fluence gives the warm start."""
    cut_off: float = inf
    """The value to beat. A solve that cannot is cut short."""
    effort: Effort = SEARCH
    alignment: Alignment = NOMINAL


@dataclass(frozen=True)
class Score:
    beams: Directions
    value: float
    is_upper_bound: bool
    """The solve stopped before its optimum."""
    estimate: float
    """The optimum, extrapolated from the solve's course."""


@dataclass(frozen=True)
class _Answer:
    trial: Trial
    solution: Solution

    @property
    def score(self) -> Score:
        is_bound = self.solution.stop is not SolverStop.CONVERGED
        return Score(self.trial.beams, self.solution.value, is_bound, self.solution.estimate)

    def lightened(self) -> "_Answer":
        is_rejected = self.solution.stop is SolverStop.CUT_OFF
        return _Answer(self.trial, replace(self.solution, fluences=())) if is_rejected else self

    def settles(self, trial: Trial) -> bool:
        """A solve that was cut short is a rejection, and only for an equal or harder cut-off."""
        if self.solution.stop is SolverStop.CUT_OFF:
            return trial.cut_off <= self.trial.cut_off
        if self.solution.stop is SolverStop.ITERATION_LIMIT:
            return trial.effort.max_iterations <= self.trial.effort.max_iterations
        return trial.effort.tolerance >= self.trial.effort.tolerance


@dataclass
class _Poll:
    """Trials in order, up to the first that beats its cut-off."""

    trials: Sequence[Trial]
    keep_rejected: bool
    started: int = 0
    answers: dict[int, _Answer] = field(default_factory=dict)
    needed: int = field(init=False)
    _answered: int = 0
    """From the first on, with no gap."""

    def __post_init__(self) -> None:
        self.needed = len(self.trials)

    def take(self, place: int, answer: _Answer) -> None:
        self.answers[place] = answer
        if answer.solution.value < self.trials[place].cut_off:
            self.needed = min(self.needed, place + 1)
        while self._answered in self.answers:
            self._answered += 1

    @property
    def waiting(self) -> int:
        return self.started - len(self.answers)

    @property
    def is_done(self) -> bool:
        return self._answered >= self.needed


_Running = dict[Future[Solution], tuple[_Poll, int, str]]
"""Each solve's poll, its place there and its key in the journal."""


class Evaluator:
    """All that a strategy sees of the world."""

    def __init__(
        self,
        solver: Solver,
        on_detail: Callable[[Detail], None] = lambda _: None,
        is_cancelled: Callable[[], bool] = lambda: False,
        budget: int | None = None,
        time_limit_s: float | None = None,
        *,
        journal: Journal | None = None,
        budget_share: float = 1.0,
    ) -> None:
        self.report = on_detail
        self.budget = budget
        """The most evaluations, for a strategy that plans its course by them."""
        self.budget_share = budget_share
        """Of such a strategy's usual budget, what it may take where none is given."""
        self.best: Score | None = None
        """The plan that the strategy holds so far."""
        self._solver = solver
        self._is_cancelled = is_cancelled
        self._journal = journal or Journal()
        self._began = time.perf_counter() - self._journal.earlier_s
        self._time_limit_s = inf if time_limit_s is None else time_limit_s
        self._memo: dict[Directions, dict[Alignment, _Answer]] = {}
        self._fraction_done = 0.0

    @property
    def evaluations(self) -> int:
        """The distinct beam sets that have been scored, however often and however briefly."""
        return len(self._memo)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def evaluate(self, trials: Sequence[Trial]) -> list[Score]:
        """One round."""
        return [
            scores[0] for scores in self._round([[trial] for trial in trials], keep_rejected=True)
        ]

    def first_successes(self, polls: Sequence[Sequence[Trial]]) -> list[Score | None]:
        """One round: for each poll, the first of its trials that beats its cut-off.

        The fluences of those that were cut short are not kept, as there are thousands.
        """
        return [
            scores[-1] if scores and scores[-1].value < trials[len(scores) - 1].cut_off else None
            for trials, scores in zip(polls, self._round(polls, keep_rejected=False), strict=True)
        ]

    def price(self, candidates: Directions, plans: Sequence[Directions]) -> Promises:
        """One round: see `Pricing`. A plan is empty, or was scored at the nominal alignment."""
        solved = tuple(
            self._memo[each][NOMINAL].solution.fluences if each else () for each in plans
        )
        firsts = range(0, len(candidates), _PRICED_AT_ONCE)
        asked = [Pricing(candidates[first : first + _PRICED_AT_ONCE], solved) for first in firsts]
        keys = [pricing_key(each) for each in asked]
        known = {key: self._journal.recall_promises(key) for key in keys}
        new = {key: each for key, each in zip(keys, asked, strict=True) if not known[key]}
        answers = results(map(self._solver.price, new.values()), self._check)
        for key, promises in zip(new, answers, strict=True):
            known[key] = promises
            self._journal.note(key, promises, self.seconds)
        return [row for key in keys for row in known[key]]

    def hold(self, score: Score) -> None:
        """Keep this full beam set as the result, unless a better one is held."""
        if self.best is None or score.value < self.best.value:
            self.best = score

    def advance(self, fraction_done: float, activity: str) -> None:
        self._fraction_done = min(max(self._fraction_done, fraction_done), 1.0)
        beams = self.best.beams if self.best else ()
        value = self.best.value if self.best else None
        self.report(
            SearchAdvanced.holding(
                beams, value, self.evaluations, self.seconds, self._fraction_done, activity
            )
        )

    def _round(self, asked: Sequence[Sequence[Trial]], *, keep_rejected: bool) -> list[list[Score]]:
        polls = [_Poll(trials, keep_rejected) for trials in asked]
        running: _Running = {}
        try:
            while not all(poll.is_done for poll in polls):
                self._check()
                self._start_more(polls, running)
                for future in wait(running, POLL_S, FIRST_COMPLETED).done:
                    poll, place, key = running.pop(future)
                    answer = _Answer(poll.trials[place], future.result())
                    answer = answer if keep_rejected else answer.lightened()
                    poll.take(place, answer)
                    self._journal.note(key, answer.solution, self.seconds)
        finally:
            for future in running:
                future.cancel()
            used = [
                [poll.answers[n] for n in range(poll.needed) if n in poll.answers] for poll in polls
            ]
            for answers in used:
                for answer in answers:
                    self._remember(answer if keep_rejected else answer.lightened())
        return [[answer.score for answer in answers] for answers in used]

    def _start_more(self, polls: list[_Poll], running: _Running) -> None:
        """Keep the workers busy: with trials that are surely needed, then with those that may be.

        The answer to a trial that lay beyond its poll's first success is thrown away unseen.
        """
        while len(running) <= self._solver.size:
            unstarted = (poll for poll in polls if poll.started < poll.needed)
            poll = min(unstarted, key=lambda poll: poll.waiting, default=None)
            if poll is None or (poll.waiting and len(running) >= self._solver.size):
                return
            place, trial = poll.started, poll.trials[poll.started]
            poll.started += 1
            known = self._memo.get(trial.beams, {}).get(trial.alignment)
            if known and known.settles(trial):
                poll.take(place, known)
                continue
            request = self._request(trial)
            key = request_key(request, keep_rejected=poll.keep_rejected)
            if solution := self._journal.recall(key):
                poll.take(place, _Answer(trial, solution))
            else:
                running[self._solver.submit(request)] = poll, place, key

    def _request(self, trial: Trial) -> Request:
        """It goes on from its own earlier fluence, or else starts from its parent's."""
        own = self._memo.get(trial.beams, {})
        parents = self._memo[trial.parent] if trial.parent else {}
        nearest = [
            own.get(trial.alignment),
            parents.get(trial.alignment),
            *own.values(),
            *parents.values(),
        ]
        start = next(filter(None, (answer.solution.fluences for answer in nearest if answer)), ())
        return Request(trial.beams, start, trial.effort, trial.cut_off, trial.alignment)

    def _remember(self, answer: _Answer) -> None:
        answers = self._memo.setdefault(answer.trial.beams, {})
        known = answers.get(answer.trial.alignment)
        if known is None or not known.settles(answer.trial):
            answers[answer.trial.alignment] = answer

    def _check(self) -> None:
        if self._is_cancelled():
            raise SearchEnded(SearchStop.CANCELLED)
        if self.best and self.seconds > self._time_limit_s and not self._journal.is_replaying:
            raise SearchEnded(SearchStop.TIME_LIMIT)
