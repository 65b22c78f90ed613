"""How a pool's children start: each as a new Python, or as a copy of one that is kept warm.

Python's `spawn` imports the main module in each child. A script without an `if __name__` guard
would then start its comparison again there, and one read from standard input is not found at all.
The pool's children need nothing from it.

A new Python takes longer to load the kernels than to solve a plan. So a process that opens pool
after pool keeps a template warm that has them loaded, and its children are forked from that. The
template never sees a case, and the children still end with their pool.
"""

import logging
import multiprocessing
import shutil
import sys
import tempfile
import threading
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import util
from multiprocessing.context import SpawnContext, SpawnProcess
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import Any

logger = logging.getLogger(__name__)

_starting = threading.Lock()


class _Scriptless(BaseProcess):
    def start(self) -> None:
        with _starting:
            main = sys.modules["__main__"]
            # With the same names for other threads, but no origin for the child to import.
            stand_in = ModuleType("__main__")
            vars(stand_in).update(vars(main), __spec__=None, __file__=None)
            sys.modules["__main__"] = stand_in
            try:
                super().start()
            finally:
                sys.modules["__main__"] = main


class _Spawned(_Scriptless, SpawnProcess):
    pass


if sys.platform == "linux":  # Elsewhere the system's libraries may not survive a fork.
    from multiprocessing.context import ForkServerProcess

    class _Forked(_Scriptless, ForkServerProcess):
        def start(self) -> None:
            try:
                super().start()
            except (OSError, EOFError) as error:
                if template.is_warm:  # It is started again, or else given up.
                    template.load()
                raise BrokenProcessPool("The template could not start a child.") from error


class _Template:
    """Python's fork server, with `optimizer.search.template` imported."""

    def __init__(self) -> None:
        self.loading: Future[bool] = Future()
        """Gives whether children can be forked from it."""
        self.loading.set_result(False)
        self._socket_folder = ""

    @property
    def is_warm(self) -> bool:
        return self.loading.done() and self.loading.result()

    def keep_warm(self) -> None:
        """Returns at once. To be called before any other thread starts."""
        if sys.platform != "linux":
            return
        # A socket's path holds 107 bytes, which one in TMPDIR may pass. The folder is private.
        usual, tempfile.tempdir = tempfile.tempdir, "/tmp"  # noqa: S108
        try:
            self._socket_folder = util.get_temp_dir()
        except OSError as error:
            _warn(error)
            return
        finally:
            tempfile.tempdir = usual
        multiprocessing.set_forkserver_preload(["optimizer.search.template"])
        self.load()

    def load(self) -> None:
        loading: Future[bool] = Future()
        loading.set_running_or_notify_cancel()  # so that a job's Cancel leaves it alone
        self.loading = loading
        threading.Thread(target=_try_fork, args=(loading,), daemon=True).start()

    def remove_socket(self) -> None:
        """For a process that ends by `os._exit`."""
        if self._socket_folder:
            shutil.rmtree(self._socket_folder, ignore_errors=True)


template = _Template()


def _try_fork(loading: Future[bool]) -> None:
    """The first child, which does nothing, starts once the template has loaded."""
    try:
        if sys.platform == "linux":
            trial = _Forked()
            trial.start()
            trial.join()
            loading.set_result(trial.exitcode == 0)
    except BrokenProcessPool as error:
        _warn(error.__cause__)
    finally:
        if not loading.done():
            loading.set_result(False)


def _warn(error: BaseException | None) -> None:
    logger.warning("No kernels are kept loaded, so each plan starts slower: %r", error)


class ScriptlessSpawn(SpawnContext):
    def Process(self, *args: Any, **kwargs: Any) -> BaseProcess:  # type: ignore[override]  # noqa: N802
        if sys.platform == "linux" and template.is_warm:
            return _Forked(*args, **kwargs)
        return _Spawned(*args, **kwargs)
