"""`bao worker`: workers that join an installation from any host."""

import itertools
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from django.core.files.storage import default_storage
from django.db import Error, connection

from bao_site.config import environment
from bao_site.launch import installation, migrations
from bao_site.launch.postgres import has_cluster
from bao_site.launch.supervisor import interrupt_on_signals, keep_running, say
from bao_site.launch.worker import worker_service
from optimizer.errors import InputError

_SAMPLED_PATIENTS = 5
_WATCH_PAUSE_S = 2


def join(queues: Sequence[str]) -> None:
    """Run until Ctrl-C, SIGTERM or a hang-up, or until the site is upgraded."""
    data = environment.data_dir()
    environment.check()
    if environment.database_is_embedded() and not has_cluster(data):
        raise InputError(
            f"There is no installation in {data}; set DATABASE_URL to the site's database."
        )
    interrupt_on_signals()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        _take_temporary_folder(stack, data)
        installation.set_up_django()
        known = migrations.known()
        migrations.check(known)
        installation.check_broker_and_storage()
        _check_same_storage()
        _warn_of_few_connections(len(queues))
        services = [stack.enter_context(worker_service(queue)) for queue in queues]
        say(f"Working on the queues: {', '.join(queues)}. Ctrl-C stops it.")
        keep_running(services, lambda: _watch_migrations(known))
    say("\nThe workers have stopped.")


def _take_temporary_folder(stack: ExitStack, data: Path) -> None:
    """The first that no other `bao worker` of this host holds."""
    names = (f"worker-{number}" for number in itertools.count(1))
    name = next(name for name in names if stack.enter_context(installation.claim(data, name)))
    installation.use_temporary_folder(data / f"{name}.tmp")


def _watch_migrations(known: set[migrations.Key]) -> None:
    """Now and then, so that no connection is held for it."""
    time.sleep(_WATCH_PAUSE_S)
    with closing(connection), suppress(Error):  # The workers wait for the database to come back.
        migrations.check(known)


def _warn_of_few_connections(new_workers: int) -> None:
    from planning.jobs import health  # needs Django set up

    if shortage := health.connection_shortage(len(health.workers()) + new_workers):
        say(shortage)


def _check_same_storage() -> None:
    """A worker with a storage of its own would fail every job that it takes."""
    from planning.models import Patient  # needs Django set up

    names = Patient.objects.values_list("case_file", flat=True)[:_SAMPLED_PATIENTS]
    if names and not any(map(default_storage.exists, names)):
        raise InputError(
            "The patients' files are not in this storage; set BAO_STORAGE as the site has it."
        )
