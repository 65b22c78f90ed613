"""A team's patients as its admin sees them, and the deletion of one."""

from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from planning import access
from planning.models import Plan, Right, Study
from planning.models.job import PENDING
from planning.models.patient import labelled
from planning.patients import deletion

PATIENTS_PER_PAGE = 25
_FILES_REMAIN = (
    "The storage would not delete all of the files. That is tried again at the next start; "
    "ask an admin of the site to read the server’s log."
)


@require_safe
def team_patients(request: HttpRequest, team_id: int) -> HttpResponse:
    team = access.get_team(request, team_id, Right.ADMINISTER)
    search = request.GET.get("q", "")
    pages = Paginator(labelled(team.patients.all(), search), PATIENTS_PER_PAGE)
    context = {"team": team, "search": search, "page": pages.get_page(request.GET.get("page"))}
    return render(request, "teams/patients.html", context)


@require_http_methods(["GET", "HEAD", "POST"])
def delete_patient(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.ADMINISTER)
    is_post = request.method == "POST"
    if is_post and request.POST.get("label", "").split() == patient.label.split():
        is_complete = deletion.delete_and_record(request, patient)
        # By number, as a message travels in a cookie.
        messages.success(request, f"Patient #{patient_id} is deleted.")
        if not is_complete:
            messages.warning(request, _FILES_REMAIN)
        return redirect("patients")
    context = {
        "patient": patient,
        "is_mistyped": is_post,
        "plan_count": Plan.objects.filter(run__patient=patient).count(),
        "pending_count": patient.runs.filter(status__in=PENDING).count(),
        "study_count": Study.objects.filter(members__patient=patient).count(),
    }
    return render(request, "teams/delete_patient.html", context)
