"""What a long pass over the data tells its user: how far it is, and why it failed."""

import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from django.db import Error
from tqdm import tqdm

from optimizer.errors import InputError


def progress(names: Collection[str], doing: str) -> Iterable[str]:
    """A bar on a terminal alone: cron mails whatever is printed."""
    return tqdm(names, doing, leave=False, unit=" files", disable=not sys.stderr.isatty())


def database_refusal(outcome: str, error: Error) -> InputError:
    """Only the first line is quoted, as the others may hold a row."""
    reason = str(error).partition("\n")[0].rstrip(".")
    return InputError(f"{outcome}, as the database failed: {reason}.")


@contextmanager
def storage_errors(outcome: str) -> Iterator[None]:
    """Each storage has its own errors, whose text may hold a password."""
    try:
        yield
    except (InputError, Error):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or type(error).__name__
        raise InputError(f"{outcome} ({reason}).") from error
