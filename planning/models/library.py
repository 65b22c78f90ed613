"""Protocols and machines. A change makes a new version, so that old runs keep theirs."""

from functools import cached_property
from typing import Any, Self

from django.db import models

from optimizer.formats.records import from_record
from optimizer.model import machine, protocol
from planning.models.frozen import Frozen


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
        """The version that holds this record, which is a new one unless the newest does."""
        newest = cls.current().filter(name=name).first()
        if newest and newest.record == record:
            return newest
        version = newest.version + 1 if newest else 1
        return cls._default_manager.create(
            name=name, version=version, record=record, is_shipped=is_shipped
        )


class Protocol(Versioned):
    def __str__(self) -> str:
        return self.value.title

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
