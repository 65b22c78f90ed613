"""Whether the installation can do its work.

A worker shows that it is there by holding a database connection named after its queue. The server
forgets that name the moment the worker dies, whatever its host and whatever the broker.
"""

from django.contrib.auth.decorators import login_not_required
from django.db import Error, connection
from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from bao_site.environment import QUEUES


def _connection_name(queue: str) -> str:
    return f"bao worker: {queue}"


def announce_worker(queue: str) -> None:
    """Name this thread's connection. A lost connection is replaced at the next call."""
    try:
        with connection.cursor() as cursor:
            name = _connection_name(queue)
            cursor.execute("SELECT set_config('application_name', %s, false)", [name])
    except Error:
        connection.close()


def missing_parts() -> list[str]:
    try:
        with connection.cursor() as cursor:
            cursor.execute(
                "SELECT application_name FROM pg_stat_activity WHERE datname = current_database()"
            )
            names = {name for (name,) in cursor.fetchall()}
    except Error:
        connection.close()
        return ["database"]
    return [f"{queue} worker" for queue in QUEUES if _connection_name(queue) not in names]


@login_not_required
@never_cache
@require_safe
def healthz(_request: HttpRequest) -> JsonResponse:
    missing = missing_parts()
    return JsonResponse({"ready": not missing, "missing": missing}, status=503 if missing else 200)
