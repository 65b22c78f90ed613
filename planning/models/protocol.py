from collections.abc import Iterable, Sequence
from functools import cached_property

from django.conf import settings
from django.db import models
from django.urls import reverse

from optimizer.formats.records import from_record
from optimizer.model import protocol
from planning.models.team import Team
from planning.models.versioned import Versioned

EXAMPLE_MARK = " (example)"


class Protocol(Versioned):
    """One version. It is either shipped, and seen by all, or a team's, and seen by no other."""

    team = models.ForeignKey(Team, models.CASCADE, null=True, related_name="+")
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+"
    )
    file_warnings: Sequence[str] = ()
    """On the file that it has just been read from. They are not stored."""

    class Meta(Versioned.Meta):
        constraints = (
            models.UniqueConstraint(
                fields=("team", "name", "version"),
                name="protocol_version_is_unique",
                nulls_distinct=False,
            ),
            models.CheckConstraint(
                condition=models.Q(is_shipped=True, team=None)
                | models.Q(is_shipped=False, team__isnull=False),
                name="protocol_is_shipped_or_a_teams",
            ),
        )

    def __str__(self) -> str:
        return self.title + EXAMPLE_MARK if self.value.is_example else self.title

    def get_absolute_url(self) -> str:
        return reverse("protocol", args=[self.pk])

    @classmethod
    def visible_to(cls, teams: Iterable[Team]) -> "models.QuerySet[Protocol]":
        """Every shipped version, and every version of these teams."""
        return cls._default_manager.filter(models.Q(team=None) | models.Q(team__in=teams))

    @classmethod
    def current(cls, team: Team | None = None) -> "models.QuerySet[Protocol]":
        """Under each name the team's newest version, and a release's only where it has none.

        The team's come first, so that they win where a shipped one fits a patient as well.
        """
        visible = cls.visible_to([team] if team else [])
        ranked = visible.filter(name=models.OuterRef("name")).order_by("is_shipped", "-version")
        in_use = visible.filter(pk=models.Subquery(ranked.values("pk")[:1]))
        return in_use.order_by("is_shipped", "name")

    @cached_property
    def value(self) -> protocol.Protocol:
        return from_record(protocol.Protocol, self.record)

    @property
    def title(self) -> str:
        """Without the mark of an example, which goes once a team has checked it."""
        return self.value.title.removesuffix(EXAMPLE_MARK)
