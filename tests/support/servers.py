"""The servers of a department, each started here on a free loopback port: PostgreSQL, Redis, S3."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import pytest

from bao_site.launch.children import wait_until
from tests.support.needs import skip_unless_ci

_HOST = "127.0.0.1"
PASSWORD = "swordfish"
_PATIENCE_S = 120


def free_port():
    with socket.socket() as probe:
        probe.bind((_HOST, 0))
        return probe.getsockname()[1]


class _Server:
    """Runs for the length of a `with` block, in which it may be stopped and started again."""

    stop_signal = signal.SIGTERM

    def __init__(self):
        self.port = free_port()
        self.process = None
        self._numbers = itertools.count(1)
        self._account = {}

    def __enter__(self):
        # Not pytest's folder, which the account of a root's PostgreSQL could not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="bao-server-"))
        try:
            self._prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        log_file = self.folder / "log"
        with log_file.open("a") as log:
            self.process = subprocess.Popen(
                self._command(), cwd=self.folder, stdout=log, stderr=log, **self._account
            )
        wait_until(lambda: self.process.poll() is not None or self._answers(), _PATIENCE_S)
        assert self.process.poll() is None, log_file.read_text()
        assert self._answers(), log_file.read_text()

    def stop(self, number=None):
        if self.process:
            self.process.send_signal(number or self.stop_signal)
            self.process.wait(_PATIENCE_S)

    def _prepare(self):
        pass

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex((_HOST, self.port)) == 0


class Postgres(_Server):
    """The system's own release, with a password and over TCP."""

    stop_signal = signal.SIGINT

    def __init__(self):
        super().__init__()
        found = Path("/usr/lib/postgresql").glob("*/bin/initdb")
        newest = max(found, key=lambda path: float(path.parts[-3]), default=None)
        self.bin = (newest or skip_unless_ci("Debian's postgresql is not installed.")).parent

    def new_database(self):
        """The DATABASE_URL of an empty database, whose owner is no superuser."""
        name = f"site{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
            connection.execute(f"CREATE DATABASE {name} OWNER {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://{name}:{PASSWORD}@{_HOST}:{self.port}/{name}?sslmode=disable"

    def _prepare(self):
        (self.folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            self._account = {"user": "postgres", "group": "postgres", "extra_groups": []}
            for path in (self.folder, self.folder / "password"):
                shutil.chown(path, "postgres")
        options = "-D data -U postgres -A scram-sha-256 --pwfile password -E UTF8 --locale C -N"
        command = [self.bin / "initdb", *options.split()]
        subprocess.run(command, cwd=self.folder, capture_output=True, check=True, **self._account)

    def _command(self):
        return [self.bin / "postgres", "-D", "data", "-h", _HOST, "-p", str(self.port), "-k", ""]

    def _answers(self):
        try:
            psycopg.connect(self._url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True


class Redis(_Server):
    """It saves nothing, so a restart loses every message."""

    def __init__(self):
        super().__init__()
        self._program = shutil.which("redis-server") or skip_unless_ci("No redis-server on PATH.")
        self.url = f"redis://:{PASSWORD}@{_HOST}:{self.port}/0"

    def _command(self):
        options = ["--bind", _HOST, "--port", str(self.port), "--requirepass", PASSWORD]
        return [self._program, *options, "--save", ""]


class S3(_Server):
    """moto's server."""

    def new_bucket(self):
        """The variables that make an empty bucket the storage, and keep boto3 on this server."""
        name = f"bucket{next(self._numbers)}"
        self.client().create_bucket(Bucket=name)
        return {
            "BAO_STORAGE": f"s3://{name}/bao",
            "AWS_ENDPOINT_URL": f"http://{_HOST}:{self.port}",
            "AWS_ACCESS_KEY_ID": "bao",
            "AWS_SECRET_ACCESS_KEY": PASSWORD,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
            "no_proxy": _HOST,
        }

    def client(self):
        import boto3
        from botocore.config import Config

        return boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=f"http://{_HOST}:{self.port}",
            aws_access_key_id="bao",
            aws_secret_access_key=PASSWORD,
            config=Config(proxies={}),
        )

    def _command(self):
        return [sys.executable, "-m", "moto.server", "--host", _HOST, "--port", str(self.port)]


@pytest.fixture(scope="session")
def postgres_server():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def redis_server():
    with Redis() as server:
        yield server


@pytest.fixture(scope="session")
def s3_server():
    with S3() as server:
        yield server
