"""`bao restore`: a backup into an empty installation, all of it or nothing.

The schema, the rows and the newer migrations are one transaction, which is committed once the files
are in the storage. A marker lies among the files until then, so that a restore that was killed can
be run again.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from django.core.files.base import ContentFile, File
from django.core.files.storage import default_storage
from django.core.management import call_command
from django.db import Error, connection, transaction

from bao_site.backup import archive, tables
from bao_site.backup.messages import database_refusal, progress, storage_errors
from bao_site.launch import migrations
from optimizer.errors import InputError
from planning.models import Upload
from planning.models.job import Reason
from planning.storage import inventory
from planning.storage.checksums import with_checksum

NOT_KEPT = "The site was restored from a backup, which holds no uploaded files; upload them again."

_NOTHING = "Nothing was restored"


def restore(reader: archive.Reader) -> None:
    manifest = reader.manifest
    if unknown := set(manifest.migrations) - migrations.known():
        raise InputError(
            f"The backup has the migration {'.'.join(min(unknown))}, which this release lacks; "
            f"restore it with BAO Planner {manifest.code_version} or later."
        )
    if connection.introspection.table_names():
        raise InputError(
            "The database is not empty; restore with a new BAO_DATA_DIR, "
            "or with a new database in DATABASE_URL."
        )
    marker = with_checksum("restoring", ContentFile(manifest.model_dump_json().encode()))
    with storage_errors(f"{_NOTHING}, as the storage cannot be read"):
        found = set(inventory.present())
    if found and not (marker in found and found <= {marker, *manifest.files}):
        raise InputError(
            "The storage is not empty; restore with a new BAO_DATA_DIR, "
            "or with a new folder or prefix in BAO_STORAGE."
        )
    try:
        with transaction.atomic():
            tables.load(reader)
            with _files_in_place(reader, marker):
                call_command("migrate", interactive=False, verbosity=0)
                _end_waiting_uploads()
    except Error as error:
        raise database_refusal(_NOTHING, error) from None
    with suppress(Exception):  # The restore stands, and `bao doctor` names the marker as an orphan.
        default_storage.delete(marker)


@contextmanager
def _files_in_place(reader: archive.Reader, marker: str) -> Iterator[None]:
    """They are there before the newer migrations run, which may want to read them."""
    names = reader.manifest.files
    try:
        with storage_errors(f"{_NOTHING}, as the storage cannot be written"):
            if not default_storage.exists(marker):
                default_storage.save(marker, ContentFile(b""))
            for name in progress(names, "Restoring"):
                default_storage.delete(name)  # what a killed restore left may be half a file
                with reader.open(archive.FILES + name) as member:
                    default_storage.save(name, File(member))
        yield
    except BaseException:
        with suppress(Exception):  # What stays has the marker, and the first error says more.
            for name in (*names, marker):
                default_storage.delete(name)
        raise


def _end_waiting_uploads() -> None:
    for upload in Upload.objects.exclude(file=""):
        upload.fail(Reason.FILES_GONE, NOT_KEPT)
