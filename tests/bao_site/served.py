"""`bao serve` and `bao worker` as real processes, seen from outside."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import psutil

from bao_site.launch.children import wait_until
from tests.support.servers import free_port

BAO = Path(sys.executable).with_name("bao")
PATIENCE_S = 120
_OWN_SERVERS = {"DATABASE_URL": "", "BAO_BROKER_URL": "", "BAO_STORAGE": ""}
"""Whatever the shell has set, no real installation is touched."""


def run_bao(data, *arguments, typed="", **variables):
    return subprocess.run(
        [BAO, *arguments],
        env={**os.environ, "BAO_DATA_DIR": str(data), "BAO_PORT": str(free_port()), **variables},
        input=typed,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        start_new_session=True,  # with no terminal, a password is read from `typed`
        check=False,
    )


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def assert_all_end(processes):
    wait_until(lambda: not any(map(is_alive, processes)), timeout_s=30)
    assert [process.cmdline() for process in processes if is_alive(process)] == []


def assert_refused(result, cause):
    assert result.returncode == 2
    (sentence,) = result.stderr.splitlines()
    assert cause in sentence


class _Launched:
    """A command that runs for the length of a `with` block, and may be started again in it."""

    def __init__(self, arguments, ready_text, data, variables):
        self.data = data
        self._arguments, self._ready_text = arguments, ready_text
        self._variables = _OWN_SERVERS | {"BAO_WORKERS": "1", "BAO_DATA_DIR": str(data)} | variables

    def __enter__(self):
        self._log = tempfile.NamedTemporaryFile("r")
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.stop()
        self._log.close()

    def start(self):
        earlier = len(self.output)
        with Path(self._log.name).open("a") as log:
            self.process = subprocess.Popen(
                [BAO, *self._arguments],
                env={**os.environ, **self._variables},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

        def is_ready():
            return self._ready_text in self.output[earlier:]

        wait_until(lambda: is_ready() or self.process.poll() is not None, PATIENCE_S)
        assert is_ready(), self.output

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(PATIENCE_S)

    @property
    def output(self):
        return Path(self._log.name).read_text()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, word):
        """The direct child whose command line holds the word."""
        (child,) = _children(psutil.Process(self.process.pid), word)
        return child

    def wait_for_pool(self):
        """The children that a comparison computes in, once one has begun."""

        def pool():
            with suppress(psutil.NoSuchProcess):
                children = [c for each in self.templates("searches") for c in each.children()]
                # The template's first child is only a trial, with no thread that watches its owner.
                found[:] = [child for child in children if child.num_threads() > 1]
            return found

        found = []
        assert wait_until(pool, PATIENCE_S), self.output
        return found

    def templates(self, queue):
        """The processes from which the pools of this queue's workers are forked."""
        workers = _children(psutil.Process(self.process.pid), f"worker {queue}")
        return [child for worker in workers for child in _children(worker, "forkserver")]


def _children(parent, word):
    with suppress(psutil.NoSuchProcess):
        return [child for child in parent.children() if word in " ".join(child.cmdline())]
    return []


class WorkerHost(_Launched):
    def __init__(self, data, *options, **variables):
        super().__init__(["worker", *options], "Working on the queues", data, variables)


class Served(_Launched):
    def __init__(self, data, port=None, *, options=(), **variables):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        variables = {"BAO_PORT": str(self.port), **variables}
        super().__init__(["serve", *options], "is ready", data, variables)

    @property
    def password(self):
        return re.search(r"Password: (\S+)", self.output)[1]

    def health(self):
        try:
            response = build_opener(ProxyHandler({})).open(f"{self.url}/healthz", timeout=30)
        except HTTPError as error:
            response = error
        with response:
            return response.status, json.load(response)

    def home_page(self, password):
        """What the admin sees after logging in, or None if the password is refused."""
        visitor = build_opener(ProxyHandler({}), HTTPCookieProcessor())
        with visitor.open(self.url) as form:
            token = re.search(r'name="csrfmiddlewaretoken" value="(\w+)"', form.read().decode())[1]
        fields = {"username": "admin", "password": password, "csrfmiddlewaretoken": token}
        with visitor.open(form.url, urlencode(fields).encode()) as page:
            return None if page.url == form.url else page.read().decode()
