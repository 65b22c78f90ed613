"""Child processes that end when their parent does, however it ends.

Each child leads a process group, so that Ctrl-C reaches the launcher alone, which stops them in
order, and so that a worker's pool can be ended with the worker.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

Process = subprocess.Popen[bytes]

_GRACE_S = 2.0


def wait_until(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def start_module(
    module: str,
    *arguments: str,
    variables: Mapping[str, str] | None = None,
    pass_fds: Sequence[int] = (),
) -> Process:
    """Run a module that calls `end_with_parent`."""
    return subprocess.Popen(
        # -P: a file in the working directory must not shadow a package.
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        env={**os.environ, "DJANGO_SETTINGS_MODULE": "bao_site.settings", **(variables or {})},
        pass_fds=pass_fds,
        start_new_session=True,
    )


def end_with_parent() -> None:
    """In a child of `start_module`: end this process group once the parent's pipe closes."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os.killpg(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, name="parent watch", daemon=True).start()


def stop_group(process: Process) -> None:
    """End a child of `start_module`, dead or alive, and whatever it started.

    A job is not waited for: a search takes minutes, and resumes elsewhere. SIGTERM comes first, so
    that a worker hands its job back and multiprocessing's tracker frees the pool's semaphores.
    """

    def is_gone() -> bool:
        process.poll()
        return not _signal_group(process, 0)

    _signal_group(process, signal.SIGTERM)
    if not wait_until(is_gone, _GRACE_S):
        _signal_group(process, signal.SIGKILL)
    process.communicate()


def _signal_group(process: Process, number: int) -> bool:
    """Whether any process was there to receive it."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, number)
        return True
    return False
