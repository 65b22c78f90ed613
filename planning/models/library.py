"""Protocols and machines. A change makes a new version, so that old runs keep theirs."""

from functools import cached_property
from typing import Any, Self

from django.conf import settings
from django.db import models
from django.urls import reverse

from optimizer.formats.records import from_record
from optimizer.model import machine, protocol
from planning.models.frozen import Frozen

EXAMPLE_MARK = " (example)"


class Versioned(Frozen):
    name = models.TextField()
    version = models.PositiveIntegerField()
    record = models.JSONField()
    is_shipped = models.BooleanField(default=False)

    class Meta:
        abstract = True
        ordering = ("name", "-version")
        constraints = (
            models.UniqueConstraint(fields=("name", "version"), name="%(class)s_version_is_unique"),
        )

    @classmethod
    def current(cls) -> models.QuerySet[Self]:
        """The newest version under each name."""
        newer = cls._default_manager.filter(
            name=models.OuterRef("name"), version__gt=models.OuterRef("version")
        )
        return cls._default_manager.exclude(models.Exists(newer))

    @classmethod
    def store(cls, name: str, record: dict[str, Any], *, is_shipped: bool) -> Self:
        """The version that holds this record: a new one, unless the newest of its origin does."""
        newest = cls._default_manager.filter(name=name, is_shipped=is_shipped).first()
        if newest and newest.record == record:
            return newest
        return cls._default_manager.create(
            name=name, version=cls.next_version(name), record=record, is_shipped=is_shipped
        )

    @classmethod
    def next_version(cls, name: str) -> int:
        newest = cls._default_manager.filter(name=name).first()
        return newest.version + 1 if newest else 1


class Protocol(Versioned):
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+"
    )

    def __str__(self) -> str:
        title = self.value.title
        return title.removesuffix(EXAMPLE_MARK) + EXAMPLE_MARK if self.value.is_example else title

    def get_absolute_url(self) -> str:
        return reverse("protocol", args=[self.pk])

    @classmethod
    def current(cls) -> models.QuerySet[Self]:
        """Under each name the clinic's newest version, and a release's only where it has none.

        The clinic's come first, so that they win where a shipped one fits a patient as well.
        """
        ranked = cls._default_manager.filter(name=models.OuterRef("name")).order_by(
            "is_shipped", "-version"
        )
        in_use = cls._default_manager.filter(pk=models.Subquery(ranked.values("pk")[:1]))
        return in_use.order_by("is_shipped", "name")

    @cached_property
    def in_use(self) -> "Protocol":
        """The version of this protocol that a new run takes."""
        return Protocol.current().get(name=self.name)

    @cached_property
    def release_update(self) -> "Protocol | None":
        """What a release has brought since the clinic's last edit, and so is not in use."""
        return Protocol.objects.filter(name=self.name, version__gt=self.in_use.version).first()

    @cached_property
    def value(self) -> protocol.Protocol:
        return from_record(protocol.Protocol, self.record)


class Machine(Versioned):
    def __str__(self) -> str:
        return self.name

    @cached_property
    def value(self) -> machine.Machine:
        return from_record(machine.Machine, self.record)

    @classmethod
    def default(cls) -> Self:
        return cls.current().filter(is_shipped=True).latest("id")
