from typing import Any

from django.core.paginator import Paginator
from django.db.models import Prefetch
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from planning import access, imports, runs
from planning.forms import ComparisonForm, UploadForm
from planning.models import Patient, Right, Run, Status
from planning.views.polling import answer_poll, is_poll, state_of

PATIENTS_PER_PAGE = 25
RUNS_PER_PAGE = 10


@require_safe
def patient_list(request: HttpRequest) -> HttpResponse:
    if is_poll(request):
        return answer_poll(request, "patients/table.html", _table(request))
    return _list_page(request, UploadForm())


@require_POST
def upload(request: HttpRequest) -> HttpResponse:
    team = access.get_team(request, None, Right.ADMINISTER)
    form = UploadForm(request.POST, request.FILES)
    if not form.is_valid():
        return _list_page(request, form)
    imports.start_import(
        form.cleaned_data["file"],
        form.cleaned_data["label"],
        team=team,
        user=access.user_of(request),
    )
    return redirect("patients")


@require_POST
def dismiss_upload(request: HttpRequest, upload_id: int) -> HttpResponse:
    access.get_upload(request, upload_id)
    access.uploads(request).filter(pk=upload_id, status=Status.FAILED).delete()
    return redirect("patients")


@require_safe
def patient_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id)
    if is_poll(request):
        return answer_poll(request, "patients/runs.html", _runs(request, patient))
    return _patient_page(request, patient, ComparisonForm(patient))


@require_POST
def start_run(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.PLAN)
    form = ComparisonForm(patient, request.POST)
    if form.is_valid():
        try:
            run = runs.start_run(
                patient,
                form.settings,
                user=access.user_of(request),
                protocol=form.cleaned_data["protocol"],
                machine=form.cleaned_data["machine"],
            )
        except InputError as error:
            form.add_error("protocol", str(error))
        else:
            return redirect(run)
    return _patient_page(request, patient, form)


def _list_page(request: HttpRequest, form: UploadForm) -> HttpResponse:
    return render(request, "patients/list.html", {"form": form, **_table(request)})


def _table(request: HttpRequest) -> dict[str, Any]:
    # Read before the patients: an import that ends in between then shows twice, not never.
    uploads = list(access.uploads(request).exclude(status=Status.FINISHED))
    latest = Prefetch("runs", Run.objects.prefetch_related("plans")[:1], to_attr="latest_runs")
    patients = access.patients(request).select_related("fitting_protocol").prefetch_related(latest)
    page = Paginator(patients, PATIENTS_PER_PAGE).get_page(request.GET.get("page"))
    latest_runs = [run for patient in page for run in patient.latest_runs]  # type: ignore[attr-defined]
    return {"uploads": uploads, "page": page, "state": state_of([*uploads, *latest_runs])}


def _patient_page(request: HttpRequest, patient: Patient, form: ComparisonForm) -> HttpResponse:
    context = {
        "form": form,
        "structures": patient.structures.all(),
        "colours": patient.colours(),
        "warnings": patient.all_warnings,
        **_runs(request, patient),
    }
    return render(request, "patients/detail.html", context)


def _runs(request: HttpRequest, patient: Patient) -> dict[str, Any]:
    rows = access.runs(request).filter(patient=patient).prefetch_related("plans")
    page = Paginator(rows, RUNS_PER_PAGE).get_page(request.GET.get("page"))
    return {"patient": patient, "page": page, "state": state_of(page)}
