"""The site, served by waitress on a socket that the launcher holds."""

import resource
import socket
import sys
from contextlib import suppress

import waitress

from bao_site.launch.children import Process, end_with_parent, start_module

_PART_HEADER_BYTES = 2048


def start_site(listener: socket.socket) -> Process:
    return start_module(__name__, str(listener.fileno()), pass_fds=[listener.fileno()])


def _serve(descriptor: int) -> None:
    end_with_parent()
    from django.conf import settings

    from bao_site.wsgi import application  # sets Django up, which importing this module must not
    from optimizer.formats.dataset import MAX_UPLOAD_BYTES

    # Django holds every file of an upload open.
    with suppress(ValueError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    headers_bytes = settings.DATA_UPLOAD_MAX_NUMBER_FILES * _PART_HEADER_BYTES
    waitress.serve(
        application,
        sockets=[socket.socket(fileno=descriptor)],
        threads=8,
        asyncore_use_poll=True,  # select() fails once 1,024 files are open
        max_request_body_size=MAX_UPLOAD_BYTES + headers_bytes,
    )


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
