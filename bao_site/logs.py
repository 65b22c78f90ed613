"""Log lines that hold no patient data."""

import logging
import os
import traceback
from typing import Any


class Discreet(logging.Formatter):
    """Says where an exception arose and of what kind it is, but not its message.

    A message may quote anything that the code had in hand: a label, a file's name or a row.
    """

    def format(self, record: logging.LogRecord) -> str:
        record.exc_text = None  # another handler may have left the full text here
        if isinstance(record.msg, BaseException):  # as django-ninja logs one
            record.msg = _kind(record.msg)
        return super().format(record)

    def formatException(self, ei: Any) -> str:  # noqa: N802 - logging's name
        chain: list[BaseException] = []
        error = ei[1]
        while error is not None and error not in chain:
            chain.append(error)
            error = error.__cause__ or error.__context__
        parts = ("".join(traceback.format_tb(each.__traceback__)) + _kind(each) for each in chain)
        return "Traceback (most recent call last):\n" + "\nwhich arose from:\n".join(parts)


def _kind(error: BaseException) -> str:
    name = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
    if isinstance(error, OSError) and isinstance(error.errno, int):
        return f"{name}: {os.strerror(error.errno)}"
    sqlstate = getattr(error, "sqlstate", None)
    return f"{name}: SQLSTATE {sqlstate}" if sqlstate else name
