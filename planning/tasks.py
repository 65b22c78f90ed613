"""The workers' actors. A message carries only a row's id, and is sent by `jobs.enqueue`."""

from math import inf
from typing import Any

import dramatiq

from planning import execution, imports, jobs, landscapes
from planning.models import Landscape, Run, Upload
from planning.models.job import SEARCH_QUEUE, SHORT_QUEUE

# A sweep may take hours, and `jobs.attempt` decides what is tried again.
_UNLIMITED: dict[str, Any] = {"time_limit": inf, "max_retries": 0}


@dramatiq.actor(queue_name=SHORT_QUEUE, **_UNLIMITED)
def import_upload(upload_id: int) -> None:
    jobs.attempt(Upload, upload_id, imports.execute)


@dramatiq.actor(queue_name=SEARCH_QUEUE, **_UNLIMITED)
def execute_run(run_id: int) -> None:
    """Runs with no search in them arrive on the short queue."""
    jobs.attempt(Run, run_id, execution.execute)


@dramatiq.actor(queue_name=SEARCH_QUEUE, **_UNLIMITED)
def map_landscape(landscape_id: int) -> None:
    jobs.attempt(Landscape, landscape_id, landscapes.execute)
