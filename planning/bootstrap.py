"""What an installation holds before anybody has used it."""

from django.db import transaction

from optimizer.formats.machines import default_machine
from optimizer.formats.protocols import shipped_protocols
from optimizer.formats.records import to_record
from planning.imports import start_phantom_import
from planning.models import Machine, Protocol


@transaction.atomic
def first_start() -> None:
    """Called at every start, after migrating and once the admin exists."""
    is_new = not Machine.objects.exists()
    store_shipped()
    if is_new:
        start_phantom_import()


def store_shipped() -> None:
    """Add this release's protocols and machine, where they differ from those stored."""
    for protocol in shipped_protocols():
        Protocol.store(protocol.name, to_record(protocol), is_shipped=True)
    machine = default_machine()
    Machine.store(machine.name, to_record(machine), is_shipped=True)
