"""A change makes a new version, so that old runs keep theirs."""

from typing import Any, Self

from django.db import models

from planning.models.frozen import Frozen


class Versioned(Frozen):
    name = models.TextField()
    version = models.PositiveIntegerField()
    record = models.JSONField()
    is_shipped = models.BooleanField(default=False)

    class Meta:
        abstract = True
        ordering = ("name", "-version")

    @classmethod
    def store(cls, name: str, record: dict[str, Any], *, is_shipped: bool) -> Self:
        """For all teams: the version that holds this record, new unless the newest does.

        It is numbered past every version of that name, so that no history has a number twice.
        """
        versions = cls._default_manager.filter(name=name)
        newest = versions.filter(is_shipped=is_shipped).first()
        if newest and newest.record == record:
            return newest
        return cls._default_manager.create(
            name=name, version=next_version(versions), record=record, is_shipped=is_shipped
        )


def next_version(versions: models.QuerySet[Any]) -> int:
    return max(versions.values_list("version", flat=True), default=0) + 1
