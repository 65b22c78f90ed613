"""Confirming a patient's structures."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.model.protocol import Role
from planning import access, audit
from planning.intake.forms import StructuresForm
from planning.models import Patient, Right


@require_safe
def structures_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id)
    audit.record(request, audit.Action.VIEW, patient, "Structures on the CT")
    return _page(request, patient, StructuresForm(patient))


@require_POST
def confirm(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.PLAN)
    form = StructuresForm(patient, request.POST)
    if not form.confirm(access.user_of(request)):
        return _page(request, patient, form)
    audit.record(request, audit.Action.ADMINISTER, patient, "Confirmed the structures")
    messages.success(request, "The structures are confirmed. New comparisons use them.")
    return redirect(patient)


def _page(request: HttpRequest, patient: Patient, form: StructuresForm) -> HttpResponse:
    targets = patient.structures.filter(role=Role.TARGET)
    context = {
        "patient": patient,
        "form": form,
        "colours": patient.colours(),
        "warnings": patient.warnings,
        "has_target": targets.exists(),
        "undosed": targets.filter(prescription_gy=None),
    }
    return render(request, "patients/structures.html", context)
