from typing import Any

from django.db import models


class Frozen(models.Model):
    """A row that is written once, because results rest on it."""

    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        abstract = True

    def save(self, *args: Any, **kwargs: Any) -> None:
        if not self._state.adding:
            raise TypeError(f"A stored {self._meta.verbose_name} never changes.")
        super().save(*args, **kwargs)
