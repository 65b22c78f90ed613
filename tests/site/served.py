"""`bao serve` as a real process, seen from outside."""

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


class Served:
    def __init__(self, data, port=None, **variables):
        self.data = data
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._variables = {"BAO_DATA_DIR": str(data), "BAO_PORT": str(self.port), **variables}

    def __enter__(self):
        self._log = tempfile.NamedTemporaryFile("r")
        with Path(self._log.name).open("a") as log:
            self.process = subprocess.Popen(
                [BAO, "serve"],
                env={**os.environ, "BAO_WORKERS": "1", **self._variables},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        wait_until(lambda: "is ready" in self.output or self.process.poll() is not None, PATIENCE_S)
        if "is ready" not in (output := self.output):
            self.__exit__()
            raise AssertionError(output)
        return self

    def __exit__(self, *error):
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(PATIENCE_S)
        self._log.close()

    @property
    def output(self):
        return Path(self._log.name).read_text()

    @property
    def password(self):
        return re.search(r"Password: (\S+)", self.output)[1]

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, word):
        """The direct child whose command line holds the word."""
        children = psutil.Process(self.process.pid).children()
        (child,) = [child for child in children if word in " ".join(child.cmdline())]
        return child

    def wait_for_pool(self):
        """The phantom's comparison has begun once the worker has a pool child."""

        def has_pool():
            children = self.child("worker searches").children()
            return any("spawn_main" in " ".join(child.cmdline()) for child in children)

        assert wait_until(has_pool, PATIENCE_S), self.output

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
