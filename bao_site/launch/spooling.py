"""An answer to an upload that fills the disk before the site has seen it.

waitress takes a whole body into a temporary file first, and hangs up without a word if that fails.
"""

import json
from contextlib import suppress
from typing import Any

from waitress.buffers import OverflowableBuffer
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.utilities import Error

from optimizer.errors import InputError


def answer_full_disk() -> None:
    HTTPChannel.parser_class = _Parser


class _Refusal(Error):  # noqa: N818 - a response, and no exception
    def to_response(self, _ident: str | None = None) -> Any:  # its stub has str for the bytes
        """As the API answers when the disk fills a step later."""
        body = json.dumps({"detail": self.body}).encode()
        return "422 Unprocessable Content", [("Content-Type", "application/json")], body


class _Spool(OverflowableBuffer):
    refusal = ""

    def append(self, s: bytes) -> None:
        """The rest of a lost body is still read, as a browser hears no answer before it is sent."""
        from planning.storage.incoming import refusing_full_disk  # needs Django set up

        if self.refusal:
            return
        try:
            with refusing_full_disk():
                super().append(s)
        except InputError as error:
            with suppress(OSError):  # closing tries once more to write
                self.close()
            self.buf, self.refusal = None, str(error)


class _Parser(HTTPRequestParser):
    _spool: _Spool | None = None

    def parse_header(self, header_plus: bytes) -> None:
        super().parse_header(header_plus)
        if self.body_rcv is not None:
            self.body_rcv.buf = self._spool = _Spool(self.adj.inbuf_overflow)

    def received(self, data: bytes) -> int:
        consumed = super().received(data)
        if self.completed and self._spool is not None and self._spool.refusal:
            self.error = _Refusal(self._spool.refusal)
        return consumed
