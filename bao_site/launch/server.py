"""`bao serve`: starts every part in order, and stops them in the reverse order."""

import errno
import os
import shlex
import shutil
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from django.core.management import call_command
from django.db import connection

from bao_site import environment
from bao_site.launch import installation
from bao_site.launch.postgres import embedded_postgres, stop_postgres
from bao_site.launch.supervisor import Service, keep_running
from bao_site.launch.web import start_site
from bao_site.launch.worker import start_worker
from optimizer.errors import InputError

_HOST = "127.0.0.1"


def serve() -> None:
    """Run until Ctrl-C, SIGTERM or a hang-up."""
    data, port = environment.data_dir(), environment.port()
    # A bad value is refused before anything is made.
    environment.pool_size()
    environment.database()
    _interrupt_on_signals()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        keep_running(_start(stack, data, port))
    _say("\nBAO Planner has stopped.")


def _start(stack: ExitStack, data: Path, port: int) -> list[Service]:
    if not stack.enter_context(installation.claim(data)):
        raise InputError(
            f"Another bao serve or bao manage is using {data}; "
            "stop it, or set BAO_DATA_DIR to another folder."
        )
    listener = stack.enter_context(socket.socket())
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    with _explain_port(port):
        listener.bind((_HOST, port))
    _say(f"Starting BAO Planner with the data in {data}")
    _use_private_temporary_folder(data)

    services = []
    if environment.database_is_embedded():
        postgres = stack.enter_context(embedded_postgres(data))
        services.append(stack.enter_context(Service("database", postgres.start, stop_postgres)))
    _prepare_installation(data, port)

    with _explain_port(port):
        listener.listen()  # only now, so that an early visitor is refused and not left waiting
    services.append(stack.enter_context(Service("site", partial(start_site, listener))))
    for queue in environment.QUEUES:
        worker = Service(f"{queue} worker", partial(start_worker, queue))
        services.append(stack.enter_context(worker))
    _wait_until_healthy(services, port)
    _say("BAO Planner is ready. Ctrl-C stops it.")
    return services


def _prepare_installation(data: Path, port: int) -> None:
    installation.set_up_django()
    call_command("migrate", interactive=False, verbosity=0)
    # Said at once: if a later step failed, nobody would ever learn the password.
    _say(_how_to_log_in(data, port, installation.create_first_admin()))

    from planning.bootstrap import first_start  # needs Django set up

    first_start()
    if environment.database_is_embedded():  # no other host's worker can be using it
        installation.release_interrupted_jobs()
    connection.close()


def _how_to_log_in(data: Path, port: int, new_password: str | None) -> str:
    reset = shlex.join([sys.argv[0], "manage", "changepassword", installation.ADMIN])
    if os.environ.get("BAO_DATA_DIR"):
        reset = f"BAO_DATA_DIR={shlex.quote(str(data))} {reset}"
    if new_password:
        login = f"  Password: {new_password}\n\nThe password is shown only this once."
    else:
        login = "\nLog in as before: the password was shown at the first start."
    return (
        f"\n  Address:  http://{_HOST}:{port}/\n  Username: {installation.ADMIN}\n"
        f"{login} To set a new one:\n  {reset}\n"
    )


def _use_private_temporary_folder(data: Path) -> None:
    """Uploads pass through temporary files, which a killed child cannot remove."""
    folder = data / "bao.tmp"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700)
    os.environ["TMPDIR"] = str(folder)


def _wait_until_healthy(services: list[Service], port: int) -> None:
    while not _is_healthy(port):
        for service in services:
            if not service.is_running():
                sys.exit(f"The {service.name} stopped while starting.")
        time.sleep(0.1)


def _is_healthy(port: int) -> bool:
    site = HTTPConnection(_HOST, port, timeout=2)
    try:
        site.request("GET", "/healthz")
        return site.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        site.close()


@contextmanager
def _explain_port(port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = (
            "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
        )
        raise InputError(f"Port {port} {reason}; set BAO_PORT to another.") from error


def _interrupt_on_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)

    def interrupt(*_details: object) -> None:
        for number in numbers:  # a second Ctrl-C must not cut the stopping short
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)


def _say(text: str) -> None:
    with suppress(OSError):  # the terminal may have gone
        print(text, flush=True)
