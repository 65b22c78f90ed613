"""Log lines that hold no patient data."""

import logging
import os
import re
import traceback
from typing import Any


class Discreet(logging.Formatter):
    """Says where an exception arose and of what kind it is, but not its message.

    A message may quote anything that the code had in hand: a label, a file's name or a row. Nor
    does it give a request's address, which may hold the token of a link.
    """

    def format(self, record: logging.LogRecord) -> str:
        record.exc_text = None  # another handler may have left the full text here
        if isinstance(record.msg, BaseException):  # as django-ninja logs one
            record.msg = _kind(record.msg)
        if hasattr(record, "request"):
            record.msg, record.args = _outcome(record), None
        elif record.name == "waitress":
            record.msg, record.args = re.sub(r"(?s) /.*", " a page", record.getMessage()), None
        return super().format(record)

    def formatException(self, ei: Any) -> str:  # noqa: N802 - logging's name
        chain: list[BaseException] = []
        error = ei[1]
        while error is not None and error not in chain:
            chain.append(error)
            error = error.__cause__ or error.__context__
        parts = ("".join(traceback.format_tb(each.__traceback__)) + _kind(each) for each in chain)
        return "Traceback (most recent call last):\n" + "\nwhich arose from:\n".join(parts)


def _outcome(record: Any) -> str:
    """Of a request that Django reports, with its route in place of its address."""
    match = getattr(record.request, "resolver_match", None)
    route = f"/{match.route}" if match else "a request before its routing"
    outcome = f"{getattr(record, 'status_code', 'Failure')} for {route}"
    is_forgery = record.name == "django.security.csrf"
    return f"{outcome}: {record.args[0]}" if is_forgery and record.args else outcome


def _kind(error: BaseException) -> str:
    name = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
    if isinstance(error, OSError) and isinstance(error.errno, int):
        return f"{name}: {os.strerror(error.errno)}"
    sqlstate = getattr(error, "sqlstate", None)
    return f"{name}: SQLSTATE {sqlstate}" if sqlstate else name
