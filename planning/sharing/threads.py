"""All that has been said of some plans, in a number of queries that does not grow with it."""

from collections.abc import Sequence
from dataclasses import dataclass

from django.contrib.auth.models import User
from django.db.models import Prefetch, prefetch_related_objects
from django.http import HttpRequest

from planning import access
from planning.models import Comment, Plan, Right, SignOff
from planning.sharing import sign_offs


@dataclass(frozen=True)
class Thread:
    """One plan's, with what its reader may add."""

    plan: Plan
    may_comment: bool
    may_request: bool
    may_sign_off: bool
    may_approve: bool
    reviewers: list[User]
    withdrawable_ids: set[int]

    @property
    def events(self) -> list[Comment | SignOff]:
        rows: list[Comment | SignOff] = [*self.plan.comments.all(), *self.plan.sign_offs.all()]
        return sorted(rows, key=lambda row: row.created_at)


def standing() -> list["Prefetch[str]"]:
    """What templates/sharing/standing.html needs of each plan."""
    return [
        Prefetch("sign_offs", sign_offs.listed()),
        Prefetch("review_requests", sign_offs.open_requests(), to_attr="open_requests"),
    ]


def threads_of(request: HttpRequest, plans: Sequence[Plan]) -> list[Thread]:
    """For plans of one patient, whom the reader may see."""
    comments = Prefetch("comments", Comment.objects.select_related("user"))
    prefetch_related_objects(plans, comments, *standing())
    patient, user = plans[0].run.patient, access.user_of(request)
    may_comment = access.may(request, Right.COMMENT, patient)
    may_request = access.may_request_review(request, patient)
    may_sign_off = access.may(request, Right.SIGN_OFF, patient)
    by_author = {plan.run.created_by_id: plan.run for plan in plans}
    approvers = {author: list(access.approvers(run)) for author, run in by_author.items()}
    withdrawable = access.withdrawable(request).filter(plan__in=plans)
    withdrawable_ids = set(withdrawable.values_list("pk", flat=True))
    return [
        Thread(
            plan,
            may_comment,
            may_request,
            may_sign_off,
            may_approve=user in approvers[plan.run.created_by_id],
            reviewers=[each for each in approvers[plan.run.created_by_id] if each != user],
            withdrawable_ids=withdrawable_ids,
        )
        for plan in plans
    ]
