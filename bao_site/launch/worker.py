"""A dramatiq worker for one queue, taking one job at a time.

The `dramatiq` command is not used: it adds a process whose workers outlive it when it is killed.
"""

import os
import sys
from functools import partial
from importlib import import_module
from typing import NoReturn

from bao_site.config import environment
from bao_site.launch.children import Process, end_with_parent, start_module
from bao_site.launch.supervisor import Service

_POLL_MS = {"searches": 1000, "short": 50}
"""The longest pause between two looks at the queue. A planner sits waiting for a short job."""


def worker_service(queue: str) -> Service:
    return Service(f"{queue} worker", partial(start_worker, queue))


def start_worker(queue: str) -> Process:
    variables = {
        # Otherwise a job waits behind a long one while another worker idles.
        "dramatiq_queue_prefetch": "1",
        # Freeing a stopped pool's semaphores is the tracker's job, not a cause for alarm.
        "PYTHONWARNINGS": "ignore:resource_tracker",
        # A host that vanishes in mid-transaction must not hold its job's row for ever.
        "PGOPTIONS": f"{os.environ.get('PGOPTIONS', '')} "
        f"-c idle_in_transaction_session_timeout={environment.stall_s()}s",
    }
    return start_module(__name__, queue, variables=variables)


def _work(queue: str) -> NoReturn:
    end_with_parent()
    if queue == "searches":
        os.nice(5)  # its pool takes every core, and pages come first
    # Imported late, as the launcher needs none of them here.
    import django
    import dramatiq

    from optimizer.search.spawning import template

    template.keep_warm()
    django.setup()
    from bao_site.launch.upkeep import watch_over

    import_module("planning.tasks")
    dramatiq.get_broker().emit_after("process_boot")  # starts the watch on time limits
    dramatiq.Worker(
        dramatiq.get_broker(), queues={queue}, worker_threads=1, worker_timeout=_POLL_MS[queue]
    ).start()
    watch_over(queue)


if __name__ == "__main__":
    _work(sys.argv[1])
