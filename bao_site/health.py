"""Whether the installation can do its work.

A worker shows that it is there by using a database connection named after itself. The server
forgets that name the moment the worker dies, whatever its host and whatever the broker.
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

import optimizer
from bao_site.queues import QUEUES

_MARK = "bao-worker"
_HOST_LENGTH = 24  # PostgreSQL keeps 63 characters of a connection's name


@dataclass(frozen=True)
class Worker:
    queue: str
    code_version: str
    name: str
    connected_at: datetime | None
    """PostgreSQL hides it where the worker logs in as another role."""


def worker_name() -> str:
    """Of this process."""
    return f"{os.getpid()}@{socket.gethostname()[:_HOST_LENGTH]}"


def announce_worker(queue: str) -> None:
    """Name this thread's connection, and show that it is in use."""
    with connection.cursor() as cursor:
        name = f"{_MARK} {queue} {optimizer.__version__} {worker_name()}"
        cursor.execute("SELECT set_config('application_name', %s, false)", [name])


def workers() -> list[Worker]:
    """A host that has lost power leaves its connections open, but silent."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT application_name, backend_start FROM pg_stat_activity"
            " WHERE datname = current_database() AND application_name LIKE %s"
            " AND coalesce(state_change > now() - make_interval(secs => %s), true) ORDER BY 1",
            [f"{_MARK} % % %", settings.BAO_LEASE_S],
        )
        found = [(text.split(" ", 3), since) for text, since in cursor.fetchall()]
    return [Worker(queue, version, name, since) for (_, queue, version, name), since in found]


def unserved_queues() -> list[str]:
    served = {worker.queue for worker in workers()}
    return [queue for queue in QUEUES if queue not in served]


def missing_parts() -> list[str]:
    try:
        return [f"{queue} worker" for queue in unserved_queues()]
    except Error:
        connection.close()
        return ["database"]


@login_not_required
@never_cache
@require_safe
def healthz(_request: HttpRequest) -> JsonResponse:
    missing = missing_parts()
    return JsonResponse({"ready": not missing, "missing": missing}, status=503 if missing else 200)
