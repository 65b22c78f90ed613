from functools import cached_property

from django.db import models

from optimizer.formats.machines import default_machine
from optimizer.formats.records import from_record
from optimizer.model import machine
from planning.models.versioned import Versioned


class Machine(Versioned):
    class Meta(Versioned.Meta):
        constraints = (
            models.UniqueConstraint(fields=("name", "version"), name="machine_version_is_unique"),
        )

    def __str__(self) -> str:
        return self.name

    @cached_property
    def value(self) -> machine.Machine:
        return from_record(machine.Machine, self.record)

    @classmethod
    def current(cls) -> "models.QuerySet[Machine]":
        """The newest version under each name."""
        newer = cls._default_manager.filter(
            name=models.OuterRef("name"), version__gt=models.OuterRef("version")
        )
        return cls._default_manager.exclude(models.Exists(newer))

    @classmethod
    def default(cls) -> "Machine":
        return cls.current().get(name=default_machine().name)
