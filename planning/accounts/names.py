"""The checks of what people type, which pages, API and commands share."""

import unicodedata
from collections.abc import Collection

from django.contrib.auth.models import User

from optimizer.errors import InputError
from planning.models import TeamRole
from planning.models.team import MAX_NAME_LENGTH


def checked_name(text: str, what: str) -> str:
    """On one line. `what` is like "A team's name"."""
    name = " ".join(text.split())
    if not 0 < len(name) <= MAX_NAME_LENGTH or _has_controls(name):
        raise InputError(f"{what} takes 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


def checked_roles(roles: Collection[str]) -> list[str]:
    """Each once, and in the usual order."""
    if not roles:
        raise InputError("Choose at least one role.")
    return [role for role in TeamRole.values if role in roles]


def active_user(username: str) -> User:
    named = User.objects.filter(username=username, is_active=True)
    if _has_controls(username) or not (user := named.first()):
        raise InputError(f"There is no active user called {username!r}.")
    return user


def _has_controls(text: str) -> bool:
    return any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text)
