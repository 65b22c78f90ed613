"""What people say of a plan: comments, requests for a review, and sign-offs."""

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models

from planning.models.frozen import Frozen
from planning.models.run import Plan


class Comment(Frozen):
    plan = models.ForeignKey(Plan, models.CASCADE, related_name="comments")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    text = models.TextField()
    point_mm = ArrayField(models.FloatField(), size=3, null=True)

    class Meta:
        ordering = ("id",)

    def __str__(self) -> str:
        return f"Comment {self.pk}"


class SignOff(Frozen):
    """A change of mind is a new row, and the user's latest is the one that stands."""

    plan = models.ForeignKey(Plan, models.CASCADE, related_name="sign_offs")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    is_approved = models.BooleanField()
    reason = models.TextField(blank=True)

    class Meta:
        ordering = ("id",)
        constraints = (
            models.CheckConstraint(
                condition=models.Q(is_approved=True) | ~models.Q(reason=""),
                name="rejection_has_a_reason",
            ),
        )

    def __str__(self) -> str:
        return f"Sign-off {self.pk}"

    @property
    def decision(self) -> str:
        return "Approved" if self.is_approved else "Rejected"


class ReviewRequest(models.Model):
    """It waits until a sign-off answers it. Withdrawing deletes the row."""

    plan = models.ForeignKey(Plan, models.CASCADE, related_name="review_requests")
    reviewer = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+"
    )
    """None for any clinician of the team."""
    note = models.TextField(blank=True)
    sign_off = models.ForeignKey(SignOff, models.CASCADE, null=True, related_name="+")
    created_by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ("id",)

    def __str__(self) -> str:
        return f"Review request {self.pk}"

    @property
    def addressee(self) -> str:
        return str(self.reviewer or "any clinician")
