"""Whether the installation can do its work.

A worker shows that it is there by using a database connection named after itself. The server
forgets that name the moment the worker dies, whatever its host and whatever the broker. The name
also says whether the worker has met a full disk, as nothing may be writable then.
"""

import os
import socket
from dataclasses import dataclass
from datetime import datetime

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.db import Error, connection
from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from psycopg.errors import DiskFull

import optimizer
from planning.queues import QUEUES
from planning.storage import space

SITE_THREADS = 8
WORKER_CONNECTIONS = 5
"""At most: for the heartbeat, the broker, the job, recovery, and its `bao worker`."""
_SPARE_CONNECTIONS = 2  # for a backup or another command

_MARK, _FULL_MARK = "bao-worker", "bao-full"
_HOST_LENGTH = 24  # PostgreSQL keeps 63 characters of a connection's name


@dataclass(frozen=True)
class Worker:
    queue: str
    code_version: str
    name: str
    connected_at: datetime | None
    """PostgreSQL hides it where the worker logs in as another role."""
    is_disk_full: bool


def worker_name() -> str:
    """Of this process."""
    return f"{os.getpid()}@{socket.gethostname()[:_HOST_LENGTH]}"


def announce_worker(queue: str, *, is_disk_full: bool) -> None:
    """Name this thread's connection, and show that it is in use."""
    with connection.cursor() as cursor:
        mark = _FULL_MARK if is_disk_full else _MARK
        name = f"{mark} {queue} {optimizer.__version__} {worker_name()}"
        cursor.execute("SELECT set_config('application_name', %s, false)", [name])


def workers() -> list[Worker]:
    """A host that has lost power leaves its connections open, but silent."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT application_name, backend_start FROM pg_stat_activity"
            " WHERE datname = current_database() AND application_name LIKE ANY(%s)"
            " AND coalesce(state_change > now() - make_interval(secs => %s), true) ORDER BY 1",
            [[f"{_MARK} % % %", f"{_FULL_MARK} % % %"], settings.BAO_LEASE_S],
        )
        found = [(text.split(" ", 3), since) for text, since in cursor.fetchall()]
    return [
        Worker(queue, version, name, since, is_disk_full=mark == _FULL_MARK)
        for (mark, queue, version, name), since in found
    ]


def is_database_full(error: BaseException) -> bool:
    return isinstance(error.__cause__, DiskFull)


def connection_shortage(worker_count: int) -> str:
    """A warning if the site and this many workers may need more than the server allows."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT current_setting('max_connections')::int, sum(setting::int) FROM pg_settings"
            " WHERE name IN ('superuser_reserved_connections', 'reserved_connections')"
        )
        allowed, reserved = cursor.fetchone()
    needed = reserved + SITE_THREADS + _SPARE_CONNECTIONS + WORKER_CONNECTIONS * worker_count
    if needed <= allowed:
        return ""
    return (
        f"PostgreSQL allows {allowed} connections, and the site with {worker_count} workers may "
        f"need {needed}; raise max_connections, or run fewer workers."
    )


def missing_parts() -> list[str]:
    is_full = bool(space.full_folders())
    try:
        present = workers()
    except Error:
        connection.close()
        missing = ["database"]
    else:
        served = {worker.queue for worker in present}
        missing = [f"{queue} worker" for queue in QUEUES if queue not in served]
        # A queue goes on while one of its workers has room.
        is_full |= served != {worker.queue for worker in present if not worker.is_disk_full}
    return [*missing, "disk space"] if is_full else missing


@login_not_required
@never_cache
@require_safe
def healthz(_request: HttpRequest) -> JsonResponse:
    missing = missing_parts()
    return JsonResponse({"ready": not missing, "missing": missing}, status=503 if missing else 200)
