"""Whether this code and the database are of one release. It needs Django set up."""

from django.db import connection
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

from optimizer.errors import InputError

Key = tuple[str, str]


def known() -> set[Key]:
    return set(MigrationLoader(None).disk_migrations)


def refuse_newer(in_code: set[Key]) -> None:
    if ahead := set(MigrationRecorder(connection).applied_migrations()) - in_code:
        raise InputError(
            f"The database has the migration {'.'.join(min(ahead))}, which this code lacks; "
            "install the site's release of BAO Planner on this host."
        )


def applied(in_code: set[Key]) -> set[Key]:
    """Those of the database. It is refused if it is empty, or newer than the code."""
    refuse_newer(in_code)
    if found := set(MigrationRecorder(connection).applied_migrations()):
        return found
    raise InputError("The database holds no installation; start bao serve on it first.")


def check(in_code: set[Key]) -> None:
    if behind := in_code - applied(in_code):
        raise InputError(
            f"This code has the migration {'.'.join(min(behind))}, which the database lacks; "
            "upgrade the site and start bao serve first."
        )
