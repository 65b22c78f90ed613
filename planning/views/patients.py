from typing import Any

from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe
from django_htmx.http import HttpResponseClientRedirect

from optimizer.errors import InputError
from optimizer.formats.sources import MAX_MEMBERS, MAX_UPLOAD_BYTES
from planning import access, audit
from planning.comparison.outcomes import RELATED
from planning.intake import importing
from planning.intake.receiving import UploadForm
from planning.models import Patient, Right
from planning.models.job import PENDING
from planning.models.patient import labelled
from planning.models.upload import Outcome
from planning.patients.densities import densities_of
from planning.patients.renaming import rename
from planning.runs import queueing
from planning.sharing.results import results_of
from planning.storage import incoming
from planning.views import recalculations
from planning.views.forms import ComparisonForm, RecommendForm, SettingsForm
from planning.views.polling import answer_poll, is_poll, state_of
from planning.views.refusals import refusing_in_place

PATIENTS_PER_PAGE = 25
RUNS_PER_PAGE = 10
MAX_NOTICES = 10

_UPLOAD_LIMITS = {
    "bytes": MAX_UPLOAD_BYTES,
    "files": MAX_MEMBERS,
    "too_large": incoming.TOO_LARGE,
    "too_many": incoming.TOO_MANY,
    "no_file": incoming.NO_FILE,
}


@require_safe
def patient_list(request: HttpRequest) -> HttpResponse:
    if is_poll(request):
        return answer_poll(request, "patients/table.html", _table(request))
    importing.expire_choices()
    return list_page(request, UploadForm())


def list_page(request: HttpRequest, form: UploadForm, refusal: str = "") -> HttpResponse:
    context = {
        "form": form,
        "refusal": refusal,
        "limits": _UPLOAD_LIMITS,
        "upload_teams": list(access.teams(request, Right.ADMINISTER)),
    }
    return render(request, "patients/list.html", context | _table(request))


@require_safe
def patient_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id)
    if is_poll(request):
        return answer_poll(request, "patients/runs.html", _runs(request, patient))
    audit.record(request, audit.Action.VIEW, patient, "The patient's page")
    is_paper = request.GET.get("start") == "comparison"
    return _patient_page(request, patient, (ComparisonForm if is_paper else RecommendForm)(patient))


@require_POST
@refusing_in_place
def rename_patient(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = rename(
        request, access.get_patient(request, patient_id), request.POST.get("label", "")
    )
    return HttpResponseClientRedirect(patient.get_absolute_url())


@require_POST
def recommend(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.PLAN)
    return _start(request, patient, RecommendForm(patient, request.POST))


@require_POST
def start_run(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.PLAN)
    return _start(request, patient, ComparisonForm(patient, request.POST))


def _start(request: HttpRequest, patient: Patient, form: SettingsForm) -> HttpResponse:
    if form.is_valid():
        try:
            run = queueing.start_run(
                patient,
                form.settings,
                user=access.user_of(request),
                protocol=form.cleaned_data["protocol"],
                machine=form.cleaned_data["machine"],
                margin_mm=form.margin,
            )
        except InputError as error:
            form.add_error(None, str(error))
        else:
            audit.record(request, audit.Action.RUN, patient, f"Run {run.pk}")
            return redirect(run)
    return _patient_page(request, patient, form)


@require_POST
def reoptimize(request: HttpRequest, patient_id: int, clinic_plan_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.PLAN)
    plan = get_object_or_404(patient.clinic_plans, pk=clinic_plan_id)
    try:
        run = queueing.start_run(patient, plan.settings(), user=access.user_of(request))
    except InputError as error:
        messages.error(request, str(error))
        return redirect(patient)
    audit.record(request, audit.Action.RUN, patient, f"Run {run.pk}")
    return redirect(run)


def _table(request: HttpRequest) -> dict[str, Any]:
    # Read before the patients: an import that ends in between then shows twice, not never.
    uploads = access.uploads(request).filter(is_dismissed=False).exclude(outcome=Outcome.IMPORTED)
    pending = list(uploads.filter(status__in=PENDING).order_by("id"))
    # Choices come first, as they expire.
    ended = uploads.exclude(status__in=PENDING).select_related("patient").order_by("-outcome", "id")
    notices = Paginator(ended, MAX_NOTICES).page(1)
    shown = list(notices)
    search = request.GET.get("q", "").strip()
    patients = labelled(access.patients(request), search).select_related("fitting_protocol", "team")
    page = Paginator(patients, PATIENTS_PER_PAGE).get_page(request.GET.get("page"))
    results = results_of(list(page))
    shown_runs = [run for each in results.values() for run in (each.run, each.newer) if run]
    return {
        "pending": pending,
        "notices": shown,
        "more_notices": notices.paginator.count - len(shown),
        "page": page,
        "rows": [(patient, results.get(patient.pk)) for patient in page],
        "search": search,
        "team_ids": set(access.teams(request).values_list("pk", flat=True)),
        "planning_team_ids": set(access.teams(request, Right.PLAN).values_list("pk", flat=True)),
        "may_upload": access.teams(request, Right.ADMINISTER).exists(),
        "state": state_of([*pending, *shown_runs]),
    }


def _patient_page(request: HttpRequest, patient: Patient, form: SettingsForm) -> HttpResponse:
    context = {
        "form": form,
        "structures": patient.structures.all(),
        "colours": patient.colours(),
        "densities": densities_of(patient),
        "warnings": patient.all_warnings,
        **_runs(request, patient),
        **recalculations.patient_part(patient),
    }
    return render(request, "patients/detail.html", context)


def _runs(request: HttpRequest, patient: Patient) -> dict[str, Any]:
    rows = access.runs(request).filter(patient=patient).prefetch_related(*RELATED)
    page = Paginator(rows, RUNS_PER_PAGE).get_page(request.GET.get("page"))
    return {"patient": patient, "page": page, "state": state_of(page)}
