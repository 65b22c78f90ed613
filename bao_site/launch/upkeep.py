"""A worker's threads beside its job: the heartbeat, the watch for a hang, and recovery."""

import faulthandler
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NoReturn

from django.conf import settings
from django.db import connection

from optimizer.search.spawning import template
from planning.jobs import lifecycle, recovery
from planning.jobs.health import announce_worker
from planning.storage import space

_BEATS_PER_LEASE = 10
_RECOVERIES_PER_LEASE = 5
_HAND_BACK_S = 2

logger = logging.getLogger(__name__)


def watch_over(queue: str) -> NoReturn:
    """Take over the main thread until SIGTERM."""

    def stop(*_details: object) -> None:
        signal.alarm(_HAND_BACK_S)  # ends the process, should the database not answer
        lifecycle.activity.is_stopping = True

    def recover() -> None:
        while not lifecycle.activity.is_stopping:
            lifecycle.activity.lacks_room = bool(space.full_folders())
            _survive(partial(recovery.release_abandoned, settings.BAO_LEASE_S))
            _survive(partial(recovery.resend_lost, queue))
            connection.close()  # the server has few, and this one would mostly idle
            time.sleep(settings.BAO_LEASE_S / _RECOVERIES_PER_LEASE)

    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=recover, name="recovery", daemon=True).start()
    while not lifecycle.activity.is_stopping:
        _exit_unless_progress()
        _survive(recovery.beat)
        _survive(partial(announce_worker, queue, is_disk_full=lifecycle.activity.is_disk_full))
        time.sleep(min(settings.BAO_LEASE_S / _BEATS_PER_LEASE, 0.5))
    with suppress(*lifecycle.DATABASE_LOST):
        recovery.hand_back()
    template.remove_socket()
    os._exit(0)  # the job's thread cannot be stopped in any other way


def _exit_unless_progress() -> None:
    """The timer needs no GIL, and logs where each thread stands. The launcher ends the pool."""
    quiet_s = lifecycle.activity.quiet_s if lifecycle.activity.job else 0
    faulthandler.dump_traceback_later(max(settings.BAO_STALL_S - quiet_s, 0.001), exit=True)


def _survive(chore: Callable[[], None]) -> None:
    try:
        chore()
    except lifecycle.DATABASE_LOST as error:
        lifecycle.activity.note_error(error)
        connection.close()  # /healthz tells of it, and the next round connects again
    except Exception:
        logger.exception("A worker's upkeep failed")
