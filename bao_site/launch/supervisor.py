"""Keeps child processes running."""

import logging
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, Self

from bao_site.launch.children import Process, stop_group
from optimizer.errors import InputError

_CHECK_INTERVAL_S = 0.5
_RESTART_PAUSE_S = 1.0  # keeps a child that cannot start from taking a whole core

logger = logging.getLogger(__name__)


class Service:
    """One child process, which runs for the length of a `with` block."""

    def __init__(
        self, name: str, start: Callable[[], Process], stop: Callable[[Process], None] = stop_group
    ) -> None:
        self.name = name
        self._start = start
        self._stop = stop
        self._process: Process | None = None

    def __enter__(self) -> Self:
        self._process = self._start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._clear()

    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def restart(self) -> None:
        self._clear()
        time.sleep(_RESTART_PAUSE_S)
        self._process = self._start()

    def _clear(self) -> None:
        if self._process is not None:
            self._stop(self._process)
            self._process = None


def keep_running(services: list[Service], check: Callable[[], None] = lambda: None) -> NoReturn:
    """`check` ends it by raising."""
    while True:
        check()
        for service in services:
            if not service.is_running():
                logger.warning("The %s has stopped; starting it again.", service.name)
                try:
                    service.restart()
                except (InputError, OSError) as error:
                    logger.error("%s", error)
        time.sleep(_CHECK_INTERVAL_S)


def interrupt_on_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)

    def interrupt(*_details: object) -> None:
        for number in numbers:  # a second Ctrl-C must not cut the stopping short
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)


def say(text: str) -> None:
    with suppress(OSError):  # the terminal may have gone
        print(text, flush=True)
