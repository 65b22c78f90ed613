"""What an installation holds before anybody has used it."""

from django.contrib.auth.models import User
from django.db import transaction

from optimizer.formats.protocols import shipped_protocols
from optimizer.formats.records import to_record
from planning.intake.importing import start_phantom_import
from planning.machines.saving import store_shipped_machines
from planning.models import Machine, Protocol, Team, TeamRole
from planning.patients import deletion

FIRST_TEAM = "Radiotherapy"


@transaction.atomic
def first_start() -> None:
    """Called at every start, after migrating and once the admin exists."""
    is_new = not Machine.objects.exists()
    store_shipped()
    transaction.on_commit(deletion.sweep)
    if is_new:
        team = Team.objects.create(name=FIRST_TEAM)
        for admin in User.objects.filter(is_superuser=True):
            team.memberships.create(user=admin, roles=[TeamRole.ADMIN])
        start_phantom_import(team)


def store_shipped() -> None:
    """Add this release's protocols and machines, where they differ from those stored."""
    for protocol in shipped_protocols():
        Protocol.store(protocol.name, to_record(protocol), is_shipped=True)
    store_shipped_machines()
