"""Calls in one child process, for an owner that must not load numba."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from optimizer.search.pool import results
from optimizer.search.spawning import ScriptlessSpawn

_Result = TypeVar("_Result")


def in_child(work: Callable[[], _Result], check: Callable[[], None]) -> _Result:
    """`work` must pickle. `check` is called meanwhile, and ends the child by raising."""
    with lone_child(check) as call:
        result: _Result = call(work)
    return result


@contextmanager
def lone_child(check: Callable[[], None]) -> Iterator[Callable[[Callable[[], Any]], Any]]:
    """Gives a function like `in_child`, all of whose calls one child answers."""
    context = ScriptlessSpawn()
    lifeline, lifeline_end = context.Pipe(duplex=False)
    with lifeline, lifeline_end, ProcessPoolExecutor(1, context, _begin, (lifeline,)) as executor:
        try:
            yield lambda work: results([executor.submit(work)], check)[0]
        except BaseException:
            lifeline_end.close()
            raise


def _begin(lifeline: Connection) -> None:
    def exit_with_owner() -> None:
        wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_owner, daemon=True).start()
    threadpool_limits(1)
