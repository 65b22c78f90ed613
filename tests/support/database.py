"""A real PostgreSQL behind pytest-django, and real workers on it."""

import shutil

import dramatiq
import pytest
from django.conf import settings
from django.core.management import call_command
from django.db import connections

from bao_site.launch.children import stop_group, wait_until
from bao_site.launch.postgres import running_postgres
from bao_site.launch.worker import start_worker
from planning.queues import QUEUES


@pytest.fixture(scope="session")
def django_db_setup(django_db_blocker):
    """Replaces pytest-django's fixture, which only tests that use the database ask for."""
    with running_postgres(settings.BAO_DATA_DIR):
        with django_db_blocker.unblock():
            call_command("migrate", verbosity=0)
        yield
        dramatiq.get_broker().close()
        with django_db_blocker.unblock():
            connections.close_all()


@pytest.fixture(autouse=True)
def _empty_queue_and_storage(request):
    """Neither takes part in a test's transaction, so each test clears up after itself."""
    uses_database = request.node.get_closest_marker("django_db") or (
        {"db", "transactional_db", "live_server"} & set(request.fixturenames)
    )
    if uses_database:
        request.getfixturevalue("django_db_setup")
    yield
    if uses_database:
        with dramatiq.get_broker().pool.connection() as connection:
            connection.execute("DELETE FROM dramatiq.queue")
        shutil.rmtree(settings.MEDIA_ROOT, ignore_errors=True)


class Workers:
    """A worker process for each queue, started as `bao serve` starts them."""

    def __init__(self):
        self.processes = {queue: start_worker(queue) for queue in QUEUES}

    def join(self, timeout_s=300):
        """Wait until every job is done, those sent by jobs included."""
        assert wait_until(self._are_idle, timeout_s), "The workers did not finish."

    def _are_idle(self):
        for queue, process in self.processes.items():
            assert process.poll() is None, f"The {queue} worker died."
        with dramatiq.get_broker().pool.connection() as connection:
            pending = connection.execute("SELECT FROM dramatiq.queue WHERE state <> 'rejected'")
            return pending.rowcount == 0


@pytest.fixture
def worker(transactional_db):
    """Real workers on the test's database and storage; `worker.join()` waits for their jobs."""
    workers = Workers()
    yield workers
    for process in workers.processes.values():
        stop_group(process)
