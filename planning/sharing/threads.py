"""All that has been said of some plans, in a number of queries that does not grow with it."""

from collections.abc import Sequence
from dataclasses import dataclass

from django.contrib.auth.models import User
from django.db.models import Prefetch, prefetch_related_objects
from django.http import HttpRequest

from planning import access
from planning.models import Comment, Plan, ReviewRequest, Right, SignOff
from planning.sharing import sign_offs

Event = Comment | ReviewRequest | SignOff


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
    awaits_reader: bool

    @property
    def events(self) -> list[Event]:
        return events_of(self.plan)

    @property
    def questions(self) -> list[ReviewRequest]:
        return questions_of(self.plan)

    @property
    def decisions(self) -> list[SignOff]:
        return sign_offs.decisions(self.plan)


def events_of(plan: Plan) -> list[Event]:
    """Oldest first."""
    rows: list[Event] = [*plan.comments.all(), *plan.review_requests.all(), *plan.sign_offs.all()]
    return sorted(rows, key=lambda row: row.created_at)


def questions_of(plan: Plan) -> list[ReviewRequest]:
    """Those that wait, and those that a clinician whose decision stands was last asked."""
    answers = {each.pk: each.user_id for each in plan.sign_offs.all()}
    asked = list(plan.review_requests.all())
    last = {
        answers[each.sign_off_id]: each.sign_off_id for each in asked if each.sign_off_id in answers
    }
    return [each for each in asked if each.sign_off_id in (None, *last.values())]


def fetch_threads(plans: Sequence[Plan]) -> None:
    """For `events_of` and `questions_of`."""
    requests = ReviewRequest.objects.select_related("reviewer", "created_by")
    prefetch_related_objects(
        plans,
        Prefetch("comments", Comment.objects.select_related("user")),
        *sign_offs.standing(),
        Prefetch("review_requests", requests),
    )


def threads_of(request: HttpRequest, plans: Sequence[Plan]) -> list[Thread]:
    """For plans of one patient, whom the reader may see."""
    fetch_threads(plans)
    patient, user = plans[0].run.patient, access.user_of(request)
    may_comment = access.may(request, Right.COMMENT, patient)
    may_request = access.may_request_review(request, patient)
    may_sign_off = access.may(request, Right.SIGN_OFF, patient)
    by_author = {plan.run.created_by_id: plan.run for plan in plans}
    approvers = {author: list(access.approvers(run)) for author, run in by_author.items()}
    withdrawable = access.withdrawable(request).filter(plan__in=plans)
    withdrawable_ids = set(withdrawable.values_list("pk", flat=True))
    awaited = set(access.waiting_for(request).filter(plan__in=plans).values_list("plan", flat=True))
    return [
        Thread(
            plan,
            may_comment,
            may_request,
            may_sign_off,
            may_approve=user in approvers[plan.run.created_by_id],
            reviewers=[each for each in approvers[plan.run.created_by_id] if each != user],
            withdrawable_ids=withdrawable_ids,
            awaits_reader=plan.pk in awaited,
        )
        for plan in plans
    ]
