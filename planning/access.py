"""Who may see and do what. Pages and the API ask here, and decide nothing themselves.

What a user may not see is not found (404). What they see and may not do is forbidden (403).
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

from django.contrib.auth.decorators import login_not_required, login_required
from django.contrib.auth.models import AnonymousUser, User
from django.core.exceptions import PermissionDenied
from django.db.models import Exists, IntegerField, OuterRef, Q, QuerySet
from django.db.models.functions import Coalesce
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.utils.http import urlencode

from optimizer.errors import InputError
from planning.models import (
    Job,
    Link,
    Membership,
    Patient,
    Plan,
    Recalculation,
    ReferenceDose,
    ReviewRequest,
    Right,
    Run,
    Share,
    Study,
    Team,
    Upload,
)
from planning.models.credentials import digest_of
from planning.models.team import RIGHTS

_View = Callable[..., HttpResponse]

_SHARED_RIGHTS = {Right.VIEW, Right.EXPORT, Right.COMMENT}


def open_to_links(view: _View) -> _View:
    """Lets a view be reached with `?link=SECRET` in place of a login.

    A login counts for nothing beside a link, so its maker sees just what its holder will.
    """
    for_users = login_required(view)

    @wraps(view)
    def admit(request: HttpRequest, **route: Any) -> HttpResponse:
        if "link" not in request.GET:
            return for_users(request, **route)
        request.user = AnonymousUser()
        working = unexpired_links().filter(_maker_may_share())
        try:
            link = get_object_or_404(working, digest=digest_of(request.GET["link"]))
            request.link = link  # type: ignore[attr-defined]
            response = view(request, **route)
        except Http404:
            response = render(request, "sharing/dead_link.html", status=404)
        response.headers["Referrer-Policy"] = "no-referrer"
        response.headers["X-Robots-Tag"] = "noindex"
        return response

    return login_not_required(admit)


def link_of(request: HttpRequest) -> Link | None:
    return getattr(request, "link", None)


def link_query(request: HttpRequest) -> str:
    """What lets this reader in, for the addresses of a page's data."""
    return urlencode({"link": request.GET["link"]}) if link_of(request) else ""


def require_whole_link(request: HttpRequest, query: str) -> None:
    """A part of a link's comparison is another one, with a verdict and perhaps goals of its own."""
    if (link := link_of(request)) and link.query != query:
        raise Http404


def _roles_with(right: Right) -> list[str]:
    return [role for role, rights in RIGHTS.items() if right in rights]


def _members(right: Right) -> QuerySet[Membership]:
    return Membership.objects.filter(roles__overlap=_roles_with(right), user__is_active=True)


def _maker_may_share() -> Exists:
    makers = _members(Right.SHARE).filter(user=OuterRef("created_by"))
    return Exists(makers.filter(team=OuterRef("patient__team")))


def unexpired_links() -> QuerySet[Link]:
    """Each `is_working` for as long as its maker may share the patient."""
    unexpired = Link.objects.filter(expires_at__gt=timezone.now())
    return unexpired.annotate(is_working=_maker_may_share())


def user_of(request: HttpRequest) -> User:
    return cast(User, request.user)


def require_site_admin(request: HttpRequest) -> User:
    """For what all teams share: machines, workers and the list of teams."""
    user = user_of(request)
    if not user.is_superuser:
        raise PermissionDenied("Only an admin of the site may do this.")
    return user


def _team_ids(request: HttpRequest, right: Right) -> list[int]:
    """A page asks a dozen times, so a request that changes nothing reads the roles only once."""
    if not request.user.is_authenticated:
        return []
    known = vars(request).setdefault("_roles", {}) if request.method == "GET" else {}
    if (user_id := request.user.pk) not in known:
        memberships = Membership.objects.filter(user=request.user, user__is_active=True)
        known[user_id] = list(memberships.values_list("team", "roles"))
    allowing = set(_roles_with(right))
    return [team_id for team_id, roles in known[user_id] if allowing.intersection(roles)]


def teams(request: HttpRequest, right: Right = Right.VIEW) -> QuerySet[Team]:
    """The teams in which this user has the right."""
    return Team.objects.filter(pk__in=_team_ids(request, right))


def patients(request: HttpRequest, right: Right = Right.VIEW) -> QuerySet[Patient]:
    """The patients on which this user has the right. What belongs to a patient follows from it."""
    own_teams = _team_ids(request, right)
    allowed = Q(team__in=own_teams)
    if right in _SHARED_RIGHTS and request.user.is_authenticated:
        # A share with a team gives nobody more than their roles there allow.
        received = Share.objects.filter(Q(user=request.user) | Q(team__in=own_teams))
        if right is Right.COMMENT:
            received = received.filter(may_comment=True)
        allowed |= Q(pk__in=received.values("patient"))
    return Patient.objects.filter(allowed)


def _given_shares(request: HttpRequest) -> QuerySet[Share]:
    return Share.objects.filter(patient__team__in=_team_ids(request, Right.SHARE))


def known_teams(request: HttpRequest) -> QuerySet[Team]:
    """Those whose names this user sees: their own, and those that they share with."""
    if user_of(request).is_superuser:
        return Team.objects.all()
    is_receiver = Q(pk__in=_given_shares(request).values("team"))
    return Team.objects.filter(Q(pk__in=_team_ids(request, Right.VIEW)) | is_receiver)


def known_users(request: HttpRequest) -> QuerySet[User]:
    """Likewise: the members of their teams, and those that they share with."""
    active = User.objects.filter(is_active=True)
    if user_of(request).is_superuser:
        return active
    members = Membership.objects.filter(team__in=_team_ids(request, Right.VIEW)).values("user")
    return active.filter(Q(pk__in=members) | Q(pk__in=_given_shares(request).values("user")))


def runs(request: HttpRequest) -> QuerySet[Run]:
    visible = Run.objects.filter(patient__in=patients(request))
    return visible.select_related("patient", "created_by")


def plans(request: HttpRequest) -> QuerySet[Plan]:
    if link := link_of(request):
        return Plan.objects.filter(pk__in=link.plan_ids)
    return Plan.objects.filter(run__in=runs(request))


def reference_doses(request: HttpRequest) -> QuerySet[ReferenceDose]:
    if link := link_of(request):
        return ReferenceDose.objects.filter(pk__in=link.dose_ids)
    return ReferenceDose.objects.filter(patient__in=patients(request))


def uploads(request: HttpRequest) -> QuerySet[Upload]:
    return Upload.objects.filter(team__in=teams(request, Right.ADMINISTER))


def may(request: HttpRequest, right: Right, on: Patient | Team) -> bool:
    if isinstance(on, Team):
        return on.pk in _team_ids(request, right)
    is_own = on.team_id in _team_ids(request, right)
    return is_own or patients(request, right).filter(pk=on.pk).exists()


def require(request: HttpRequest, right: Right, on: Patient | Team) -> None:
    """For something that the user is known to see."""
    if right is not Right.VIEW and not may(request, right, on):
        raise PermissionDenied(f"You may not {right.value}; ask an admin of the team.")


def get_team(request: HttpRequest, team_id: int | None, right: Right) -> Team:
    """With no id, the only team in which the user has the right."""
    if team_id is not None:
        team = get_object_or_404(teams(request), pk=team_id)
        require(request, right, team)
        return team
    found = list(teams(request, right)[:2])
    if not found:
        raise PermissionDenied(f"You may not {right.value}; ask an admin of your team.")
    if len(found) > 1:
        raise InputError("You are in several teams; choose one.")
    return found[0]


def get_patient(request: HttpRequest, patient_id: int, right: Right = Right.VIEW) -> Patient:
    patient = get_object_or_404(patients(request), pk=patient_id)
    require(request, right, patient)
    return patient


def get_compared_patient(request: HttpRequest, patient_id: int) -> Patient:
    """For the label and the anatomy under a comparison, which a link's holder sees too."""
    if link := link_of(request):
        return get_object_or_404(Patient.objects.filter(links=link), pk=patient_id)
    return get_patient(request, patient_id)


def get_run(request: HttpRequest, run_id: int, right: Right = Right.VIEW) -> Run:
    run = get_object_or_404(runs(request), pk=run_id)
    require(request, right, run.patient)
    return run


def get_plan(request: HttpRequest, plan_id: int, right: Right = Right.VIEW) -> Plan:
    plan = get_object_or_404(plans(request).select_related("run__patient"), pk=plan_id)
    require(request, right, plan.run.patient)
    return plan


def get_recalculation(
    request: HttpRequest, recalculation_id: int, right: Right = Right.VIEW
) -> Recalculation:
    visible = Recalculation.objects.filter(delivery__patient__in=patients(request))
    job = get_object_or_404(visible.select_related("delivery__patient"), pk=recalculation_id)
    require(request, right, job.patient)
    return job


def get_upload(request: HttpRequest, upload_id: int) -> Upload:
    return get_object_or_404(uploads(request), pk=upload_id)


def may_cancel(request: HttpRequest, work: Job | Study, on: Patient | Team) -> bool:
    is_own = work.created_by_id == request.user.pk
    return may(request, Right.PLAN if is_own else Right.ADMINISTER, on)


def require_to_cancel(request: HttpRequest, work: Job | Study, on: Patient | Team) -> None:
    if not may_cancel(request, work, on):
        raise PermissionDenied("Only an admin, or the user who started it, may cancel this.")


def get_run_to_cancel(request: HttpRequest, run_id: int) -> Run:
    run = get_run(request, run_id)
    require_to_cancel(request, run, run.patient)
    return run


def get_share(request: HttpRequest, share_id: int) -> Share:
    """To revoke it."""
    share = get_object_or_404(Share, pk=share_id, patient__in=patients(request))
    require(request, Right.SHARE, share.patient)
    return share


def get_link(request: HttpRequest, link_id: int) -> Link:
    """To revoke it."""
    link = get_object_or_404(Link, pk=link_id, patient__in=patients(request))
    require(request, Right.SHARE, link.patient)
    return link


def _approvers(team: int | OuterRef, author: int | Coalesce) -> QuerySet[Membership]:
    """Who may approve a plan: the team's clinicians, but its author only if the team allows it."""
    is_free = Q(team__allows_self_approval=True) | ~Q(user=author)
    return _members(Right.SIGN_OFF).filter(is_free, team=team)


def approvers(run: Run) -> QuerySet[User]:
    members = _approvers(run.patient.team_id, run.created_by_id or 0)
    return User.objects.filter(pk__in=members.values("user")).order_by("username")


def require_sign_off(request: HttpRequest, plan: Plan, *, is_approved: bool) -> None:
    """Clinicians may always reject a plan of their own."""
    require(request, Right.SIGN_OFF, plan.run.patient)
    if is_approved and user_of(request) not in approvers(plan.run):
        raise PermissionDenied("You started this run, so another clinician must approve its plans.")


def may_request_review(request: HttpRequest, patient: Patient) -> bool:
    return may(request, Right.SHARE, patient)


def require_to_request_review(request: HttpRequest, patient: Patient) -> None:
    if not may_request_review(request, patient):
        raise PermissionDenied("Only the team's admins, planners and clinicians request reviews.")


def waiting_for(request: HttpRequest) -> QuerySet[ReviewRequest]:
    """The open requests to this user, and those of others to any clinician."""
    user = user_of(request)
    able = _approvers(
        OuterRef("plan__run__patient__team"),
        Coalesce(OuterRef("plan__run__created_by"), 0, output_field=IntegerField()),
    )
    is_addressed = Q(reviewer=user) | Q(reviewer=None) & ~Q(created_by=user)
    return ReviewRequest.objects.filter(is_addressed, Exists(able.filter(user=user)), sign_off=None)


def withdrawable(request: HttpRequest) -> QuerySet[ReviewRequest]:
    """The user's own requests, and to an admin all of the team's."""
    is_own = Q(created_by=user_of(request), plan__run__patient__in=patients(request, Right.SHARE))
    is_admin = Q(plan__run__patient__in=patients(request, Right.ADMINISTER))
    return ReviewRequest.objects.filter(is_own | is_admin)


def get_request_to_withdraw(request: HttpRequest, request_id: int) -> ReviewRequest:
    asked = get_object_or_404(ReviewRequest, pk=request_id, plan__in=plans(request))
    if not withdrawable(request).filter(pk=asked.pk).exists():
        raise PermissionDenied("Only an admin, or the user who asked, may withdraw a request.")
    return asked
