"""Who sees a patient from outside its team."""

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q
from django.utils.http import urlencode

from planning.models.credentials import Credential
from planning.models.patient import Patient
from planning.models.team import MAX_NAME_LENGTH, Team


class Share(models.Model):
    """With one user or one team. Revoking deletes the row; the audit trail tells of that."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="shares")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, null=True, related_name="+")
    team = models.ForeignKey(Team, models.CASCADE, null=True, related_name="+")
    may_comment = models.BooleanField(default=False)
    created_by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ("-id",)
        constraints = (
            models.CheckConstraint(
                condition=Q(user=None) ^ Q(team=None), name="share_has_one_receiver"
            ),
            models.UniqueConstraint(fields=("patient", "user"), name="share_with_user_is_unique"),
            models.UniqueConstraint(fields=("patient", "team"), name="share_with_team_is_unique"),
        )

    def __str__(self) -> str:
        return f"Share {self.pk}"

    @property
    def receiver(self) -> str:
        return f"the team {self.team}" if self.team_id else str(self.user)


class Link(Credential):
    """Shows one comparison with no login."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="links")
    plan_ids = ArrayField(models.BigIntegerField())
    dose_ids = ArrayField(models.BigIntegerField())
    note = models.CharField(max_length=MAX_NAME_LENGTH, blank=True)
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Link {self.pk}"

    @property
    def query(self) -> str:
        """That of its comparison's `Selection`."""
        return urlencode({"plan": self.plan_ids, "dose": self.dose_ids}, doseq=True)
