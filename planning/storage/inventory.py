"""The storage set against the rows: which files should be there, and which are."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal

from django.apps import apps
from django.core.files.storage import default_storage
from django.db.models import FileField, Model

from planning.models import Status
from planning.models.job import job_models
from planning.models.upload import NAME_SUFFIX
from planning.storage import incoming
from planning.storage.checksums import recorded_sha256, sha256_of

Fault = Literal["missing", "damaged", "unreadable"]


def referenced(models: Iterable[type[Model]]) -> dict[str, str]:
    """Each file that a row points at, with a name for that row such as "plan 12"."""
    found: dict[str, str] = {}
    for model in models:
        for field in model._meta.local_fields:
            if isinstance(field, FileField):
                rows = model._base_manager.order_by("pk").values_list("pk", field.name)
                found |= {name: f"{model._meta.verbose_name} {pk}" for pk, name in rows if name}
    return found


def present(folder: str = "") -> Iterator[str]:
    """Every file in the storage, but for what a file system keeps there for itself."""
    try:
        folders, files = default_storage.listdir(folder)
    except FileNotFoundError:
        return
    yield from (folder + name for name in files if not name.startswith("."))
    for name in folders:
        if not name.startswith(".") and name != "lost+found":
            yield from present(f"{folder}{name}/")


def fault_of(name: str) -> Fault | None:
    try:
        with default_storage.open(name) as file:
            return None if sha256_of(file) == recorded_sha256(name) else "damaged"
    except FileNotFoundError:
        return "missing"
    except OSError:
        return "unreadable"


def orphans() -> list[str]:
    """The files that no row points at, and that no job or request is about to write a row for."""
    # In this order, as a file is written before its row, and the row before its job ends.
    names = sorted(present())
    running = (model._default_manager.filter(status=Status.RUNNING) for model in job_models())
    busy = tuple(f"{job.folder}/" for jobs in running for job in jobs)
    wanted = referenced(apps.get_models())
    found = []
    for name in names:
        if name.removesuffix(NAME_SUFFIX) in wanted or name.startswith(busy):
            continue
        with suppress(FileNotFoundError):
            if default_storage.exists(name) and not (
                incoming.is_raw(name) and incoming.is_recent(name)
            ):
                found.append(name)
    return found
