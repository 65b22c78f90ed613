"""A clinic's plan recalculated: starting it, its page, and that page's slices."""

from math import isfinite
from typing import Any

import numpy as np
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from optimizer.figures.gamma_slices import FAILING_COLOURS, PASSING_COLOURS, PLANES
from optimizer.figures.style import DOSE_COLOURS
from optimizer.model.recalculation import Agreement
from planning import access, audit
from planning.comparison import gamma_slices
from planning.comparison.selection import query_of
from planning.models import Machine, Patient, Recalculation, Right
from planning.runs import recalculations
from planning.views.polling import is_poll, state_of


def patient_part(patient: Patient) -> dict[str, Any]:
    """For patients/deliveries.html."""
    return {
        "deliveries": patient.clinic_deliveries.prefetch_related("recalculations__machine"),
        "import_again": recalculations.IMPORT_AGAIN * recalculations.lacks_leaves(patient),
        "machines": Machine.current(),
        "default_machine": Machine.default,
    }


@require_POST
def start(request: HttpRequest, patient_id: int, delivery_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.PLAN)
    delivery = get_object_or_404(patient.clinic_deliveries, pk=delivery_id)
    try:
        machines = {str(row.pk): row for row in Machine.objects.defer("record")}
        if (wanted := request.POST.get("machine")) and wanted not in machines:
            raise InputError("Choose one of the listed machines.")
        return redirect(recalculations.start(request, delivery, machines.get(wanted or "")))
    except InputError as error:
        messages.error(request, str(error))
        return redirect(patient)


@require_safe
def page(request: HttpRequest, recalculation_id: int) -> HttpResponse:
    job = access.get_recalculation(request, recalculation_id)
    state = state_of([job])
    if is_poll(request):
        is_same = request.GET.get("seen") == state
        return HttpResponse(status=204, headers={} if is_same else {"HX-Refresh": "true"})
    audit.record(request, audit.Action.VIEW, job.patient, job.title)
    context = {
        "job": job,
        "patient": job.patient,
        "state": state,
        "fields": job.delivery.load().fields,
        "warnings": job.warnings and list(dict.fromkeys((*job.warnings, *job.patient.warnings))),
        "query": query_of(*filter(None, [job.delivery.stored_dose, job.dose])),
    }
    if agreement := job.agreement:
        context |= _slices(job, agreement)
    return render(request, "recalculations/page.html", context)


@require_safe
def slice_image(request: HttpRequest, recalculation_id: int) -> HttpResponse:
    job, asked = access.get_recalculation(request, recalculation_id), request.GET
    try:
        at_mm = float(asked["at_mm"]) if "at_mm" in asked else None
    except ValueError:
        raise Http404 from None
    if not isfinite(at_mm or 0):
        raise Http404
    layer, plane = asked.get("layer", "gamma"), asked.get("plane", "axial")
    return gamma_slices.slice_response(request, job, layer, plane, at_mm)


def _slices(job: Recalculation, agreement: Agreement) -> dict[str, Any]:
    """Each plane's places with a gamma, and the one among them with the highest."""
    gamma, planes = gamma_slices.gamma_of(job), {}
    nodes = np.nonzero(np.asarray(gamma.covered))[::-1]
    for name, plane in PLANES.items():
        axis = plane.normal
        places_mm = gamma.axes_mm[axis][nodes[axis].min() : nodes[axis].max() + 1]
        planes[name] = {
            "axis": "xyz"[axis],
            "letters": plane.letters,
            "places_mm": places_mm.round(3).tolist(),
            "worst": int(np.abs(places_mm - agreement.worst_mm[axis]).argmin()),
        }
    return {
        "planes": planes,
        "layers": {"stored": "Stored dose", "recalculated": "Recalculated dose", "gamma": "Gamma"},
        "dose_colours": ", ".join(DOSE_COLOURS),
        "gamma_colours": "{}, {} 50%, {} 50%, {}".format(*PASSING_COLOURS, *FAILING_COLOURS),
    }
