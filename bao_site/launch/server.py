"""`bao serve`: starts every part in order, and stops them in the reverse order."""

import errno
import json
import os
import shlex
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from django.core.management import call_command
from django.db import connection

from bao_site.config import environment, exposure
from bao_site.launch import installation, migrations
from bao_site.launch.postgres import embedded_postgres, stop_postgres
from bao_site.launch.supervisor import Service, interrupt_on_signals, keep_running, say
from bao_site.launch.web import start_site
from bao_site.launch.worker import worker_service
from optimizer.errors import InputError


def serve(queues: Sequence[str]) -> None:
    """Run until Ctrl-C, SIGTERM or a hang-up, with a worker for each of `queues`."""
    data, port = environment.data_dir(), environment.port()
    environment.check()
    interrupt_on_signals()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        keep_running(_start(stack, data, port, queues))
    say("\nBAO Planner has stopped.")


def _start(stack: ExitStack, data: Path, port: int, queues: Sequence[str]) -> list[Service]:
    if not stack.enter_context(installation.claim(data)):
        raise InputError(
            f"Another bao serve or bao manage is using {data}; "
            "stop it, or set BAO_DATA_DIR to another folder."
        )
    listener = stack.enter_context(socket.socket())
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    with _explain_port(port):
        listener.bind((exposure.bind_address(), port))
    say(f"Starting BAO Planner with the data in {data}")
    installation.use_temporary_folder(environment.temporary_dir(data))

    services = []
    if environment.database_is_embedded():
        postgres = stack.enter_context(embedded_postgres(data))
        services.append(stack.enter_context(Service("database", postgres.start, stop_postgres)))
    _prepare_installation(data, port)

    with _explain_port(port):
        listener.listen()  # only now, so that an early visitor is refused and not left waiting
    services.append(stack.enter_context(Service("site", partial(start_site, listener))))
    services += [stack.enter_context(worker_service(queue)) for queue in queues]
    _wait_until_ready(services, port, {"database", *(f"{queue} worker" for queue in queues)})
    say("BAO Planner is ready. Ctrl-C stops it.")
    return services


def _prepare_installation(data: Path, port: int) -> None:
    installation.set_up_django()
    installation.check_broker_and_storage()
    migrations.refuse_newer(migrations.known())
    call_command("migrate", interactive=False, verbosity=0)
    # Said at once: if a later step failed, nobody would ever learn the password.
    say(_how_to_log_in(data, port, installation.create_first_admin()))

    from planning.intake.first_start import first_start  # needs Django set up
    from planning.jobs.recovery import release_abandoned

    first_start()
    if environment.database_is_embedded():  # no worker can have been heard while it was down
        release_abandoned(unheard_s=0)
    connection.close()


def _how_to_log_in(data: Path, port: int, new_password: str | None) -> str:
    reset = shlex.join([sys.argv[0], "manage", "changepassword", installation.ADMIN])
    if os.environ.get("BAO_DATA_DIR"):
        reset = f"BAO_DATA_DIR={shlex.quote(str(data))} {reset}"
    if new_password:
        login = f"  Password: {new_password}\n\nThe password is shown only this once."
    else:
        login = "\nLog in as before: the password was shown at the first start."
    public = exposure.public_address()
    address = public.url if public else f"http://{exposure.own_address()}:{port}"
    return (
        f"\n  Address:  {address}/\n  Username: {installation.ADMIN}\n"
        f"{login} To set a new one:\n  {reset}\n"
    )


def _wait_until_ready(services: list[Service], port: int, parts: set[str]) -> None:
    while not _answers_with(parts, port):
        for service in services:
            if not service.is_running():
                sys.exit(f"The {service.name} stopped while starting.")
        time.sleep(0.1)


def _answers_with(parts: set[str], port: int) -> bool:
    site = HTTPConnection(exposure.own_address(), port, timeout=2)
    try:
        site.request("GET", "/healthz")
        return parts.isdisjoint(json.load(site.getresponse())["missing"])
    except (OSError, HTTPException, ValueError):
        return False
    finally:
        site.close()


@contextmanager
def _explain_port(port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EADDRNOTAVAIL:
            raise InputError("BAO_BIND is not an address of this computer.") from error
        reason = (
            "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
        )
        raise InputError(f"Port {port} {reason}; set BAO_PORT to another.") from error
