"""Teams, and what each of their roles allows."""

from collections.abc import Iterable
from enum import Enum

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.urls import reverse

MAX_NAME_LENGTH = 80


class Right(Enum):
    """The values finish the sentence "You may not …"."""

    VIEW = "see this"
    EXPORT = "export this"
    COMMENT = "comment here"
    SHARE = "share this"
    PLAN = "plan here"
    SIGN_OFF = "sign off plans here"
    ADMINISTER = "do what an admin of this team does"


class TeamRole(models.TextChoices):
    ADMIN = "admin"
    PLANNER = "planner"
    CLINICIAN = "clinician"
    VIEWER = "viewer"


_READER = {Right.VIEW, Right.EXPORT}
_COLLEAGUE = _READER | {Right.COMMENT, Right.SHARE}
RIGHTS = {
    TeamRole.ADMIN: _COLLEAGUE | {Right.PLAN, Right.ADMINISTER},
    TeamRole.PLANNER: _COLLEAGUE | {Right.PLAN},
    TeamRole.CLINICIAN: _COLLEAGUE | {Right.SIGN_OFF},
    TeamRole.VIEWER: _READER,
}


def role_titles(roles: Iterable[str]) -> str:
    return ", ".join(TeamRole(role).label for role in roles)


class Team(models.Model):
    name = models.CharField(max_length=MAX_NAME_LENGTH, unique=True)
    allows_self_approval = models.BooleanField(default=False)

    class Meta:
        ordering = ("name",)

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("team", args=[self.pk])

    def admins(self) -> "models.QuerySet[Membership]":
        """Those who can log in."""
        return self.memberships.filter(roles__contains=[TeamRole.ADMIN], user__is_active=True)


class Membership(models.Model):
    """One person may hold several roles, as a physicist who plans and signs off does."""

    team = models.ForeignKey(Team, models.CASCADE, related_name="memberships")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="memberships")
    roles = ArrayField(models.CharField(max_length=16, choices=TeamRole))

    class Meta:
        constraints = (
            models.UniqueConstraint(fields=("team", "user"), name="membership_is_unique"),
        )

    def __str__(self) -> str:
        return f"{self.user} in {self.team}"

    @property
    def role_titles(self) -> str:
        return role_titles(self.roles)
