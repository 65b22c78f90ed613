"""API tokens, with which scripts act as their user."""

from datetime import timedelta

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from django.utils import timezone

from planning import access, audit
from planning.accounts.names import checked_name
from planning.models import ApiToken
from planning.models.credentials import digest_of, new_secret

_PREFIX = "bao_"
"""Lets a person or a scanner recognise one that has leaked."""
_USE_NOTED_EVERY = timedelta(minutes=1)


def of(user: User) -> QuerySet[ApiToken]:
    return ApiToken.objects.filter(created_by=user)


@transaction.atomic
def create(request: HttpRequest | None, user: User, name: str) -> tuple[ApiToken, str]:
    """The row and its secret. A command has no request."""
    if request and audit.token_id_of(request):
        raise PermissionDenied("A token cannot make another, which would outlast it; log in.")
    secret = _PREFIX + new_secret()
    token = ApiToken.objects.create(
        digest=digest_of(secret), created_by=user, name=checked_name(name, "A token’s name")
    )
    audit.record_account(request, user, f"Made {token} for {user}")
    return token, secret


def use(secret: str) -> ApiToken | None:
    """The token, if it is good."""
    found = ApiToken.objects.filter(digest=digest_of(secret), created_by__is_active=True)
    token, now = found.select_related("created_by").first(), timezone.now()
    if token and not (token.last_used_at and now - token.last_used_at < _USE_NOTED_EVERY):
        ApiToken.objects.filter(pk=token.pk).update(last_used_at=now)
    return token


def revoke(request: HttpRequest, token_id: int) -> None:
    """One of the user's own."""
    _revoke(request, get_object_or_404(of(access.user_of(request)), pk=token_id))


def revoke_all(request: HttpRequest, user: User) -> None:
    for token in of(user):
        _revoke(request, token)


@transaction.atomic
def _revoke(request: HttpRequest, token: ApiToken) -> None:
    audit.record_account(request, token.created_by, f"Revoked {token} of {token.created_by}")
    token.delete()
