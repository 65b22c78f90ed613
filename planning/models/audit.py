from django.db import models

from planning.models.frozen import Frozen


class Action(models.TextChoices):
    VIEW = "view"
    EXPORT = "export"
    UPLOAD = "upload"
    RUN = "run"
    SHARE = "share"
    COMMENT = "comment"
    SIGN_OFF = "sign_off", "Sign-off"
    DELETE = "delete"
    ADMINISTER = "administer"
    LOGIN = "login"


class AuditEntry(Frozen):
    """Who did what. It holds ids and not foreign keys, so that it outlives what it tells of."""

    team_id = models.BigIntegerField()
    patient_id = models.BigIntegerField(null=True)
    actor = models.TextField()
    token_id = models.BigIntegerField(null=True)
    """The API token that the actor came with."""
    action = models.CharField(max_length=16, choices=Action)
    detail = models.TextField()

    class Meta:
        ordering = ("-id",)
        indexes = (
            models.Index(fields=("team_id", "id")),
            models.Index(fields=("patient_id", "created_at")),
        )

    def __str__(self) -> str:
        return f"Audit entry {self.pk}"
