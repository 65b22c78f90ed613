"""The site, served by waitress on a socket that the launcher holds."""

import socket
import sys

import waitress

from bao_site.launch.children import Process, end_with_parent, start_module


def start_site(listener: socket.socket) -> Process:
    return start_module(__name__, str(listener.fileno()), pass_fds=[listener.fileno()])


def _serve(descriptor: int) -> None:
    end_with_parent()
    from bao_site.wsgi import application  # sets Django up, which importing this module must not
    from optimizer.formats.dataset import MAX_UPLOAD_BYTES

    waitress.serve(
        application,
        sockets=[socket.socket(fileno=descriptor)],
        threads=8,
        # Above the site's own limit, which has a better answer than a bare 413.
        max_request_body_size=2 * MAX_UPLOAD_BYTES,
    )


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
