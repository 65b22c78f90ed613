"""Secrets that let somebody in. Each is shown once, and only its digest is stored."""

import secrets
from hashlib import sha256

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models

from planning.models.team import MAX_NAME_LENGTH, Team, TeamRole, role_titles


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def digest_of(secret: str) -> str:
    """Fast and unsalted, which is safe for 256 random bits."""
    return sha256(secret.encode(errors="replace")).hexdigest()


class Credential(models.Model):
    """Its row is deleted once it is revoked or used up; the audit trail tells of that."""

    digest = models.CharField(max_length=64, unique=True)
    created_by = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        abstract = True
        ordering = ("-id",)


class ApiToken(Credential):
    """It has the rights that its creator has at the time of each request."""

    name = models.CharField(max_length=MAX_NAME_LENGTH)
    last_used_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"API token {self.pk}"


class Invitation(Credential):
    team = models.ForeignKey(Team, models.CASCADE, related_name="invitations")
    roles = ArrayField(models.CharField(max_length=16, choices=TeamRole))
    note = models.CharField(max_length=MAX_NAME_LENGTH, blank=True)
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Invitation {self.pk}"

    @property
    def role_titles(self) -> str:
        return role_titles(self.roles)


class PasswordReset(Credential):
    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    password_digest = models.CharField(max_length=64)
    """Of the stored hash that it replaces, so that any new password ends the link."""
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Password reset {self.pk}"
