import re

from optimizer.errors import InputError

MAX_TEXT_LENGTH = 2000

# PostgreSQL stores neither NUL nor half a surrogate pair, and the others show as nothing.
_UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def checked_text(text: str, name: str, most: int = MAX_TEXT_LENGTH) -> str:
    """As it is stored: trimmed, and with one kind of line end."""
    text = "\n".join(text.strip().splitlines())
    if _UNWRITABLE.search(text):
        raise InputError(f"The {name} holds a control character; type it afresh.")
    if len(text) > most:
        raise InputError(f"The {name} has {len(text):,} characters; shorten it to {most:,}.")
    return text
