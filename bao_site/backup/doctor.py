"""`bao doctor`: what is wrong with an installation. It mends nothing."""

import shutil
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from django.apps import apps
from django.conf import settings
from django.core import checks
from django.db import Error, connection

from bao_site.backup.messages import database_refusal, progress, storage_errors
from bao_site.config import environment
from bao_site.launch import installation, migrations
from optimizer.errors import InputError
from optimizer.formats.sources import MAX_UPLOAD_BYTES
from optimizer.wording import counted, listing
from planning.storage import space

Status = Literal["ok", "warning", "fault", "skipped"]
_Finding = tuple[Status, str]

_FULL_BYTES = 100 * 2**20
_LOW_BYTES = 3 * MAX_UPLOAD_BYTES
"""An upload is on the disk as a request, as a parcel and in the storage."""
_ABOUT_HTTPS = {f"security.W{number:03}" for number in (4, 8, 12, 16)}


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    detail: str


@dataclass(frozen=True)
class FileProblem:
    name: str
    problem: str
    row: str | None


@dataclass
class Report:
    checks: list[Check] = field(default_factory=list)
    files: list[FileProblem] = field(default_factory=list)

    @property
    def is_ok(self) -> bool:
        return all(check.status != "fault" for check in self.checks)

    def run(self, name: str, check: Callable[[], _Finding], *, needs: str = "") -> None:
        """A check tells of a fault by its result, or by raising InputError."""
        status: Status
        if any(c.name == needs and c.status in ("fault", "skipped") for c in self.checks):
            status, detail = "skipped", f"It needs the check of the {needs} to pass."
        else:
            try:
                status, detail = check()
            except InputError as error:
                status, detail = "fault", str(error)
            except Error as error:
                status, detail = "fault", str(database_refusal("It was not checked", error))
        self.checks.append(Check(name, status, detail))


def examine() -> Report:
    report = Report()
    with ExitStack() as stack:
        report.run("settings", _settings)
        report.run("database", partial(_database, stack), needs="settings")
        report.run("security", _security, needs="database")
        report.run("migrations", _migrations, needs="database")
        report.run("broker", _broker, needs="database")
        report.run("storage", _storage, needs="database")
        report.run("space", _space, needs="database")
        report.run("files", partial(_files, report.files), needs="migrations")
    return report


def _settings() -> _Finding:
    environment.port()
    environment.check()
    return "ok", f"The data folder is {environment.data_dir()}."


def _database(stack: ExitStack) -> _Finding:
    stack.enter_context(installation.opened())
    which = "embedded" if environment.database_is_embedded() else "at DATABASE_URL"
    return "ok", f"PostgreSQL {connection.get_database_version()[0]}, {which}."


def _security() -> _Finding:
    """Django's checks, with those of `check --deploy`."""
    is_https = settings.SESSION_COOKIE_SECURE
    found = [
        message
        for message in checks.run_checks(include_deployment_checks=True)
        if message.is_serious(checks.WARNING)
        and not message.is_silenced()
        and (is_https or message.id not in _ABOUT_HTTPS)
    ]
    if found:
        return "fault", " ".join(f"{message.id}: {message.msg}" for message in found)
    return "ok", "Django's deployment checks pass" + ("." if is_https else ", HTTPS aside.")


def _migrations() -> _Finding:
    known = migrations.known()
    migrations.check(known)
    return "ok", f"All {len(known)} are applied."


def _broker() -> _Finding:
    installation.check_broker()
    return "ok", "Redis answers." if settings.BAO_BROKER_URL else "The queues are in the database."


def _storage() -> _Finding:
    installation.check_storage()
    return "ok", "A file can be written and deleted."


def _space() -> _Finding:
    free = {name: shutil.disk_usage(folder).free for name, folder in space.folders().items()}
    place = min(free, key=free.__getitem__)
    amount = f"{free[place] / 2**30:.1f} GiB is free in {place}"
    if free[place] < _FULL_BYTES:
        return "fault", f"{amount}; make room, or imports and runs will wait or fail."
    if free[place] < _LOW_BYTES:
        return "warning", f"{amount}, which a large upload may fill."
    return "ok", f"{amount}."


def _files(problems: list[FileProblem]) -> _Finding:
    from planning.storage import inventory  # needs Django set up

    with storage_errors("The storage cannot be read"):
        wanted = inventory.referenced(apps.get_models())
        faults = {name: inventory.fault_of(name) for name in progress(wanted, "Checking")}
        orphans = inventory.orphans()
    # Read again, as a patient may have been deleted meanwhile.
    still = inventory.referenced(apps.get_models())
    problems += [FileProblem(n, f, still[n]) for n, f in faults.items() if f and n in still]
    status: Status = "fault" if problems else "warning" if orphans else "ok"
    problems += [FileProblem(name, "orphaned", None) for name in orphans]
    counts = Counter(file.problem for file in problems)
    found = listing(f"{count} {problem}" for problem, count in counts.items())
    advice = {
        "fault": "; take the bad ones from a backup",
        "warning": "; no row needs the orphaned ones",
    }
    checked = counted(len(wanted), "file")
    return status, f"{checked} checked: {found or 'all sound'}{advice.get(status, '')}."
