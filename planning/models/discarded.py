from django.db import models


class Discarded(models.Model):
    """A folder of a deleted patient. The row is committed with the deletion, so that no crash
    can leave files behind that nothing knows of."""

    folder = models.CharField(max_length=200)
    created_at = models.DateTimeField(auto_now_add=True)
    has_failed = models.BooleanField(default=False)

    def __str__(self) -> str:
        return self.folder
