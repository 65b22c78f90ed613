"""Opening and looking after an installation, which is a data folder and its database."""

import os
import pwd
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import django
import dramatiq
from django.contrib.auth import get_user_model
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.core.management import execute_from_command_line
from django.db import OperationalError, connection

from bao_site.config import environment
from bao_site.launch.locks import lock_file, try_lock
from bao_site.launch.postgres import has_cluster, running_postgres
from optimizer.errors import InputError

ADMIN = "admin"

_DISTINCT_LETTERS = "abcdefghjkmnpqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ23456789"


@contextmanager
def claim(data: Path, name: str = "bao") -> Iterator[bool]:
    """Whether this process has the data folder's lock of this name. A missing folder is made."""
    with ExitStack() as stack:
        try:
            _refuse_root_in_a_users_folder(data)
            data.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = stack.enter_context(lock_file(data / f"{name}.lock"))
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"{data} cannot be the data folder ({reason}); set BAO_DATA_DIR to another."
            ) from error
        yield try_lock(lock)


def _refuse_root_in_a_users_folder(data: Path) -> None:
    """Root would leave files there that the user's next start could not read."""
    lock = data / "bao.lock"
    if os.geteuid() == 0 and lock.exists() and (owner := lock.stat().st_uid) != 0:
        name = next((user.pw_name for user in pwd.getpwall() if user.pw_uid == owner), owner)
        raise InputError(f"The data in {data} belongs to the user {name}; run this as that user.")


def set_up_django() -> None:
    """Load the settings, and make sure that their database answers."""
    os.environ["DJANGO_SETTINGS_MODULE"] = "bao_site.settings"
    django.setup()
    try:
        connection.ensure_connection()
    except OperationalError as error:
        which = "embedded database" if environment.database_is_embedded() else "DATABASE_URL server"
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"The {which} cannot be used: {reason}.") from error


def check_broker_and_storage() -> None:
    """Make sure that they answer. Their errors are not quoted, as they may hold a password."""
    check_broker()
    check_storage()


def check_broker() -> None:
    try:
        if client := getattr(dramatiq.get_broker(), "client", None):
            client.ping()
    except Exception as error:
        raise InputError(
            f"The BAO_BROKER_URL server cannot be used ({type(error).__name__})."
        ) from error


def check_storage() -> None:
    try:
        default_storage.delete(default_storage.save("probe", ContentFile(b"")))
    except Exception as error:
        reason = getattr(error, "strerror", None) or type(error).__name__
        raise InputError(
            f"No file can be written to the storage ({reason}); check BAO_STORAGE."
        ) from error


def use_temporary_folder(folder: Path) -> None:
    """Uploads pass through temporary files, which a killed child cannot remove."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    os.environ["TMPDIR"] = str(folder)


@contextmanager
def opened() -> Iterator[None]:
    """Django on the installation, starting the embedded database unless `bao serve` has."""
    data = environment.data_dir()
    embedded = environment.database_is_embedded()
    with ExitStack() as stack:
        if embedded and not has_cluster(data):
            raise InputError(
                f"There is no installation in {data}; start bao serve first, or set BAO_DATA_DIR."
            )
        if stack.enter_context(claim(data)) and embedded:
            stack.enter_context(running_postgres(data))
        set_up_django()
        yield


@contextmanager
def taken() -> Iterator[None]:
    """Django on a data folder that nothing else uses. An embedded database is made if need be."""
    data = environment.data_dir()
    with ExitStack() as stack:
        if not stack.enter_context(claim(data)):
            raise InputError(f"{data} is in use; set BAO_DATA_DIR to a new folder.")
        if environment.database_is_embedded():
            stack.enter_context(running_postgres(data))
        set_up_django()
        yield


def manage(arguments: list[str]) -> None:
    with opened():
        execute_from_command_line(["bao manage", *arguments])


def create_first_admin() -> str | None:
    """The new admin's password, or None if the installation has users already."""
    users = get_user_model().objects
    if users.exists():
        return None
    password = "".join(secrets.choice(_DISTINCT_LETTERS) for _ in range(20))
    users.create_superuser(ADMIN, password=password)
    return password
