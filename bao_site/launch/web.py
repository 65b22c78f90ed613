"""The site, served by waitress on a socket that the launcher holds."""

import gc
import resource
import socket
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import waitress

from bao_site.config import exposure
from bao_site.launch.children import Process, end_with_parent, start_module

_PART_HEADER_BYTES = 2048
_CONNECTIONS = 1000  # A browser keeps up to six open, so waitress's 100 are taken by 17 people.


def start_site(listener: socket.socket) -> Process:
    return start_module(__name__, str(listener.fileno()), pass_fds=[listener.fileno()])


def _serve(descriptor: int) -> None:
    end_with_parent()
    from django.conf import settings
    from django.db import connections

    from bao_site.launch.spooling import answer_full_disk
    from bao_site.wsgi import application  # sets Django up, which importing this module must not
    from optimizer.formats.sources import MAX_UPLOAD_BYTES
    from planning.jobs.health import SITE_THREADS

    # Each thread keeps its connection: making one takes longer than answering a poll.
    connections.settings["default"].update(CONN_MAX_AGE=600, CONN_HEALTH_CHECKS=True)
    # Each visitor's connection is an open file, and may have two more as buffers.
    with suppress(ValueError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    headers_bytes = settings.DATA_UPLOAD_MAX_NUMBER_FILES * _PART_HEADER_BYTES
    import_module(settings.ROOT_URLCONF)  # A broken install stops here, not at each request.
    answer_full_disk()
    gc.freeze()  # or each full collection walks through every loaded module, and all pages wait
    waitress.serve(
        application,
        sockets=[socket.socket(fileno=descriptor)],
        threads=SITE_THREADS,
        connection_limit=_CONNECTIONS,
        asyncore_use_poll=True,  # select() fails once 1,024 files are open
        max_request_body_size=MAX_UPLOAD_BYTES + headers_bytes,
        # An export names the patient, so neither it nor its request may reach a temporary file.
        inbuf_overflow=2**20,
        outbuf_overflow=sys.maxsize,
        **_proxy_options(),
    )


def _proxy_options() -> dict[str, Any]:
    """Waitress drops these headers from anybody else, and reads only the proxy's own entry."""
    if not (proxy := exposure.trusted_proxy()):
        return {}
    return {"trusted_proxy": proxy, "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
