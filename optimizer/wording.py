"""Pieces of the sentences that users read."""

from collections.abc import Iterable

PRODUCT = "BAO Planner"
RESEARCH_NOTICE = "For research and decision support only. This is not a medical device."


def listing(names: Iterable[str], most: int = 12, joint: str = "and") -> str:
    """The names as in "a, b and c"; past `most` names, the rest is only counted."""
    items = list(names)
    if len(items) > most:
        items[most:] = [f"{len(items) - most} more"]
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
