"""An account's password, and whether it may log in."""

from datetime import timedelta

from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest
from django.urls import reverse
from django.utils import timezone

from optimizer.errors import InputError
from planning import access, audit
from planning.accounts import authority, tokens
from planning.accounts.invitations import OneTimeLink
from planning.models import Invitation, PasswordReset
from planning.models.credentials import digest_of, new_secret
from planning.models.search import holding_words

RESET_LIFETIME = timedelta(hours=24)


def listed(request: HttpRequest, search: str) -> QuerySet[User]:
    access.require_site_admin(request)
    found = holding_words(User.objects.order_by("-id"), "username", search)
    return found.prefetch_related("memberships__team")


@transaction.atomic
def start_reset(request: HttpRequest, user: User) -> OneTimeLink:
    """It ends any earlier link. The old password works until the new one is chosen."""
    authority.require_may_reset(request, user)
    secret = new_secret()
    fields = {
        "digest": digest_of(secret),
        "created_by": access.user_of(request),
        "password_digest": digest_of(user.password),
        "expires_at": timezone.now() + RESET_LIFETIME,
    }
    row, _ = PasswordReset.objects.update_or_create(user=user, defaults=fields)
    audit.record_account(request, user, f"Made a link to reset the password of {user}")
    url = request.build_absolute_uri(reverse("reset-password", args=[secret]))
    return OneTimeLink(row.pk, url, row.expires_at)


def claim_reset(secret: str) -> PasswordReset | None:
    """The reset, if it can be used. It is locked until the caller's transaction ends.

    Its maker's authority is checked again, as the user may have joined another team since.
    """
    live = PasswordReset.objects.filter(digest=digest_of(secret), expires_at__gt=timezone.now())
    row = live.select_for_update().first()
    if row is None or row.password_digest != digest_of(row.user.password):
        return None
    return None if authority.reset_refusal(row.created_by, row.user) else row


def finish_reset(request: HttpRequest, reset: PasswordReset) -> None:
    """Once the new password is saved and its user logged in. Django ends the other sessions."""
    tokens.revoke_all(request, reset.user)
    detail = f"Chose a new password, by a link from {reset.created_by}"
    audit.record_account(request, reset.user, detail)
    reset.delete()


@transaction.atomic
def set_active(request: HttpRequest, user: User, is_active: bool) -> None:
    """For an admin of the site. No session, token or link outlasts a deactivation."""
    # Locked, or two admins could each deactivate the other.
    admins = User.objects.filter(is_superuser=True, is_active=True).order_by("id")
    others = [admin for admin in admins.select_for_update(no_key=True) if admin != user]
    if not is_active and (user == request.user or not others):
        raise InputError("You cannot deactivate yourself; ask another admin of the site.")
    user.is_active = is_active
    if not User.objects.filter(pk=user.pk, is_active=not is_active).update(is_active=is_active):
        return
    audit.record_account(request, user, f"{'Reactivated' if is_active else 'Deactivated'} {user}")
    if not is_active:
        tokens.revoke_all(request, user)
        Invitation.objects.filter(created_by=user).delete()
        PasswordReset.objects.filter(user=user).delete()
        PasswordReset.objects.filter(created_by=user).delete()
        _end_sessions(user)


def _end_sessions(user: User) -> None:
    """Django only ignores them, so that they would come back with the account."""
    for session in Session.objects.filter(expire_date__gt=timezone.now()):
        if session.get_decoded().get(SESSION_KEY) == str(user.pk):
            session.delete()
