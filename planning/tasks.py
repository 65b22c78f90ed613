"""The workers' actors. A message carries only a row's id, and is sent by `jobs.enqueue`."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

import dramatiq

from planning.intake import importing
from planning.jobs import lifecycle, recovery
from planning.models import Commissioning, Job, Landscape, Recalculation, Run, SetupCheck, Upload
from planning.models.job import SEARCH_QUEUE, SHORT_QUEUE
from planning.runs import commissioning, execution, landscapes, recalculations, setup_checks

# A sweep may take hours, and `jobs.attempt` decides what is tried again.
_UNLIMITED: dict[str, Any] = {"time_limit": inf, "max_retries": 0}
_WORK: dict[type[Job], Callable[[Any], None]] = {
    Upload: importing.execute,
    Commissioning: commissioning.execute,
    Run: execution.execute,
    Landscape: landscapes.execute,
    Recalculation: recalculations.execute,
    SetupCheck: setup_checks.execute,
}


@dramatiq.actor(queue_name=SHORT_QUEUE, **_UNLIMITED)
def import_upload(upload_id: int) -> None:
    _answer(Upload, upload_id)


@dramatiq.actor(queue_name=SEARCH_QUEUE, **_UNLIMITED)
def execute_run(run_id: int) -> None:
    """Runs with no search in them arrive on the short queue."""
    _answer(Run, run_id)


@dramatiq.actor(queue_name=SEARCH_QUEUE, **_UNLIMITED)
def map_landscape(landscape_id: int) -> None:
    _answer(Landscape, landscape_id)


@dramatiq.actor(queue_name=SHORT_QUEUE, **_UNLIMITED)
def recalculate_dose(recalculation_id: int) -> None:
    _answer(Recalculation, recalculation_id)


@dramatiq.actor(queue_name=SHORT_QUEUE, **_UNLIMITED)
def check_setup_error(check_id: int) -> None:
    _answer(SetupCheck, check_id)


@dramatiq.actor(queue_name=SHORT_QUEUE, **_UNLIMITED)
def commission_machine(commissioning_id: int) -> None:
    _answer(Commissioning, commissioning_id)


def _answer(model: type[Job], job_id: int) -> None:
    """Interrupted jobs of the same queue go first, or one would wait behind a whole cohort."""
    with suppress(*lifecycle.DATABASE_LOST):  # which the attempt below meets too, and deals with
        queue = model._default_manager.filter(pk=job_id).values_list("sent_to", flat=True).first()
        while (
            queue and not lifecycle.activity.is_stopping and (job := recovery.first_in_line(queue))
        ):
            if not _attempt(type(job), job.pk):
                break
    _attempt(model, job_id)


def _attempt(model: type[Job], job_id: int) -> bool:
    lifecycle.wait_for_room()
    return lifecycle.attempt(model, job_id, _WORK[model])
