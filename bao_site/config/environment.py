"""What the environment variables say. The launcher reads this before Django is set up."""

import hashlib
import os
import re
import secrets
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dj_database_url
from platformdirs import user_data_path

from bao_site.config import exposure
from optimizer.errors import InputError
from optimizer.search.pool import MAX_WORKERS

PACKAGE_DIR = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (PACKAGE_DIR / "templates").is_dir()  # a wheel has them inside the package

EMBEDDED_NAME = "bao"  # of the embedded server's database, and of its owner
EMBEDDED_PORT = 5432  # only names the socket file: the embedded server has no TCP port

_DAY_S = 86_400
_KEY_LENGTH, _KEY_VARIETY = 50, 5  # what Django's check of a deployment asks for


def data_dir() -> Path:
    if named := os.environ.get("BAO_DATA_DIR"):
        return Path(named).expanduser().resolve()
    return PACKAGE_DIR.parent / "bao-data" if IN_CHECKOUT else user_data_path("bao-planner")


def port() -> int:
    return _whole_number("BAO_PORT", highest=65535) or 8000


def pool_size() -> int | None:
    """Processes that a search may use; None means one for each core."""
    return _whole_number("BAO_WORKERS", highest=MAX_WORKERS)


def max_queued_runs() -> int:
    return _whole_number("BAO_MAX_QUEUED_RUNS", highest=1_000_000) or 200


def lease_s() -> int:
    """How long a worker may go unheard before it is taken for dead."""
    return _whole_number("BAO_LEASE_S", highest=_DAY_S) or 20


def stall_s() -> int:
    """How long a job may make no progress before it is taken for hung."""
    return _whole_number("BAO_STALL_S", highest=_DAY_S) or 900


def idle_minutes() -> int:
    return _whole_number("BAO_IDLE_MINUTES", lowest=2, highest=24 * 60) or 30


def check() -> None:
    """Refuse any bad value, before anything is made."""
    for read in (pool_size, max_queued_runs, lease_s, stall_s, database, redis_url, storage):
        read()
    for read in (idle_minutes, _given_key, exposure.bind_address, exposure.trusted_proxy):
        read()


def _whole_number(variable: str, highest: int, lowest: int = 1) -> int | None:
    text = os.environ.get(variable, "").strip()
    if not text:
        return None
    if not (text.isdecimal() and lowest <= int(text) <= highest):
        raise InputError(
            f"{variable} must be a whole number from {lowest} to {highest}, not {text!r}."
        )
    return int(text)


def runtime_dir(data: Path) -> Path:
    """A short path that any account can reach: a socket's may have only about 100 bytes."""
    digest = hashlib.sha256(os.fsencode(data)).hexdigest()[:16]
    return Path(f"/tmp/bao-{os.geteuid()}-{digest}")  # noqa: S108 - its owner is checked


def socket_dir(data: Path) -> Path:
    return runtime_dir(data) / "socket"


def database_is_embedded() -> bool:
    return not os.environ.get("DATABASE_URL")


def database() -> dj_database_url.DBConfig:
    """The entry for Django's DATABASES."""
    engine = "django.db.backends.postgresql"
    if database_is_embedded():
        return {
            "ENGINE": engine,
            "NAME": EMBEDDED_NAME,
            "USER": EMBEDDED_NAME,
            "HOST": str(socket_dir(data_dir())),
            "PORT": EMBEDDED_PORT,
        }
    try:
        config = dj_database_url.parse(os.environ["DATABASE_URL"])
    except ValueError:
        config = {}
    if config.get("ENGINE") != engine or not config.get("NAME"):
        # The value is not repeated, as it may hold a password.
        raise InputError("DATABASE_URL must look like postgresql://USER:PASSWORD@HOST:PORT/NAME.")
    config["OPTIONS"] = {"connect_timeout": 10, **config.get("OPTIONS", {})}
    return config


def libpq_keywords(config: dj_database_url.DBConfig) -> dict[str, str]:
    """The same connection for psycopg itself, with its options such as sslmode."""
    keywords = {
        "dbname": config.get("NAME"),
        "user": config.get("USER"),
        "password": config.get("PASSWORD"),
        "host": config.get("HOST"),
        "port": config.get("PORT"),
        **config.get("OPTIONS", {}),
    }
    return {name: str(value) for name, value in keywords.items() if value not in (None, "")}


def redis_url() -> str | None:
    """None leaves the queues in PostgreSQL."""
    url = os.environ.get("BAO_BROKER_URL", "").strip()
    if not url:
        return None
    _require_extra("BAO_BROKER_URL", "redis", "redis")
    from redis.connection import parse_url

    try:
        parse_url(url)  # type: ignore[no-untyped-call]
    except ValueError:
        raise InputError("BAO_BROKER_URL must look like redis://:PASSWORD@HOST:PORT/0.") from None
    return url


def storage() -> dict[str, Any]:
    """The default entry of Django's STORAGES."""
    named = os.environ.get("BAO_STORAGE", "").strip()
    if found := re.fullmatch(r"s3://([\w.-]+)(?:/(.*))?", named):
        _require_extra("BAO_STORAGE", "boto3", "s3")
        location = (found[2] or "").strip("/")
        options = {"bucket_name": found[1], "location": location, "file_overwrite": False}
        return {"BACKEND": "bao_site.backends.bucket.Bucket", "OPTIONS": options}
    # The folder is not made here: a share that is not mounted must not go unnoticed.
    if named and not (Path(named).is_absolute() and Path(named).is_dir()):
        raise InputError(
            "BAO_STORAGE must be the full path of a folder that exists, or s3://BUCKET/PREFIX."
        )
    return {
        "BACKEND": "bao_site.backends.folder.DurableFolder",
        "OPTIONS": {"location": named or None},
    }


def _require_extra(variable: str, package: str, extra: str) -> None:
    if not find_spec(package):
        raise InputError(f"{variable} needs {package}; install bao-planner[{extra}].")


def temporary_dir(data: Path) -> Path:
    """For uploads on their way in. `bao serve` empties it as it starts."""
    data.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder = data / "bao.tmp"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


def _given_key() -> str | None:
    key, file = os.environ.get("BAO_SECRET_KEY", ""), os.environ.get("BAO_SECRET_KEY_FILE", "")
    if key and file:
        raise InputError("Set BAO_SECRET_KEY or BAO_SECRET_KEY_FILE, not both.")
    if not (key or file):
        return None
    try:
        key = (key or Path(file).read_text(errors="replace")).strip()
    except OSError as error:
        raise InputError(f"BAO_SECRET_KEY_FILE cannot be read ({error.strerror}).") from error
    if len(key) < _KEY_LENGTH or len(set(key)) < _KEY_VARIETY:
        raise InputError(
            f"The key in BAO_SECRET_KEY{'_FILE' if file else ''} must have {_KEY_LENGTH} random "
            "characters or more; make one with: openssl rand -hex 32"
        )
    return key


def secret_key(data: Path) -> str:
    """The key that the environment gives, or else this installation's own, made on first use."""
    if given := _given_key():
        return given
    file = data / "secret_key"
    if not file.exists():
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Moved into place when whole, so that a crash cannot leave an empty key.
        with tempfile.NamedTemporaryFile("w", dir=data, delete=False) as draft:
            draft.write(secrets.token_urlsafe(50))
            draft.flush()
            os.fsync(draft.fileno())
        Path(draft.name).replace(file)
    return file.read_text().strip()
