"""A search's solves, written down as it goes, so that it can be run again at almost no cost.

A search is deterministic, so one that starts over asks for the same solves, and the journal answers
them up to the point at which it was interrupted. No strategy has state to save. An answer is filed
under a digest of its whole request, warm start included, so it is never given to another.

A page is a line of JSON, and then the fluences' weights as little-endian float32.
"""

import hashlib
import io
import json
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import optimizer
from optimizer.errors import InputError
from optimizer.fmo.request import Pricing, Promises, Request, Solution
from optimizer.formats.records import check_format
from optimizer.model.plan import Fluence, SolverStop

PAGE_INTERVAL_S = 2.0

_FORMAT, _VERSION = "bao-journal", 2
_WEIGHT = np.dtype("<f4")
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")

_Answers = dict[str, Solution | Promises]


@cache
def code_digest() -> str:
    """Changes with the code and the libraries that compute a plan, between releases too."""
    root = Path(optimizer.__file__).parent
    digest = hashlib.sha256(repr([metadata.version(name) for name in _LIBRARIES]).encode())
    # All of the library, since a list of the parts that matter would fall out of date.
    for file in sorted(root.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def request_key(request: Request, *, keep_rejected: bool) -> str:
    asked = (request.beams, request.effort, request.cut_off, request.alignment, keep_rejected)
    return _key(asked, request.start)


def pricing_key(pricing: Pricing) -> str:
    asked = pricing.candidates, [len(plan) for plan in pricing.plans]
    return _key(asked, [fluence for plan in pricing.plans for fluence in plan])


def _key(asked: object, fluences: Sequence[Fluence]) -> str:
    digest = hashlib.sha256(repr((asked, [_outline(each) for each in fluences])).encode())
    for fluence in fluences:
        digest.update(fluence.weights.tobytes())
    return digest.hexdigest()[:32]


class Journal:
    """Of one search on one objective. It takes earlier `pages`, and gives new ones to `write`."""

    def __init__(
        self, pages: Iterable[bytes] = (), write: Callable[[bytes], None] | None = None
    ) -> None:
        self.earlier_s = 0.0
        """The time that the search had taken by the last of `pages`."""
        self._known: _Answers = {}
        for page in pages:
            try:
                self.earlier_s, solutions = _parse(page)
            except (InputError, LookupError, TypeError, ValueError):
                continue  # Its solves are simply done again.
            self._known |= solutions
        self.is_replaying = bool(self._known)
        self._write = write
        self._unwritten: _Answers = {}
        self._written_at = time.perf_counter()

    def recall(self, key: str) -> Solution | None:
        found = self._take(key)
        return found if isinstance(found, Solution) else None

    def recall_promises(self, key: str) -> Promises:
        """Empty where they are not known."""
        found = self._take(key)
        return found if isinstance(found, list) else []

    def _take(self, key: str) -> Solution | Promises | None:
        found = self._known.pop(key, None)
        self.is_replaying = found is not None
        return found

    def note(self, key: str, answer: Solution | Promises, search_s: float) -> None:
        if self._write is None:
            return
        self._unwritten[key] = answer
        if time.perf_counter() - self._written_at >= PAGE_INTERVAL_S:
            self._write(_dump(search_s, self._unwritten))
            self._unwritten, self._written_at = {}, time.perf_counter()


def _outline(fluence: Fluence) -> list[Any]:
    place = np.asarray(fluence.first_row).item(), np.asarray(fluence.first_column).item()
    return [
        *map(float, astuple(fluence.direction)),
        fluence.beamlet_mm,
        *place,
        fluence.weights.shape,
    ]


def _dump(search_s: float, answers: _Answers) -> bytes:
    solutions = {key: each for key, each in answers.items() if isinstance(each, Solution)}
    solves = {
        key: [s.value, s.estimate, s.stop, s.iterations, [_outline(each) for each in s.fluences]]
        for key, s in solutions.items()
    }
    header = {"format": _FORMAT, "version": _VERSION, "search_s": search_s, "solves": solves}
    header["promises"] = {key: each for key, each in answers.items() if key not in solutions}
    weights = (f.weights.astype(_WEIGHT).tobytes() for s in solutions.values() for f in s.fluences)
    return b"".join([json.dumps(header).encode(), b"\n", *weights])


def _parse(page: bytes) -> tuple[float, _Answers]:
    stream = io.BytesIO(page)
    header = json.loads(stream.readline())
    check_format(header["format"], header["version"], _FORMAT, _VERSION)

    def fluence(
        gantry_deg: float,
        couch_deg: float,
        beamlet_mm: float,
        row: float,
        column: float,
        shape: list[int],
    ) -> Fluence:
        weights = np.frombuffer(stream.read(_WEIGHT.itemsize * shape[0] * shape[1]), _WEIGHT)
        return Fluence(
            gantry_deg,
            beamlet_mm,
            row,
            column,
            weights.astype(np.float32).reshape(shape),
            couch_deg,
        )

    return header["search_s"], header["promises"] | {
        key: Solution(value, estimate, SolverStop(stop), steps, tuple(fluence(*f) for f in beams))
        for key, (value, estimate, stop, steps, beams) in header["solves"].items()
    }
