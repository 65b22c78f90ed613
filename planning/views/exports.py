"""The page that offers a comparison's files, and the files."""

from typing import Any

from django import forms
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_http_methods, require_safe

from optimizer.errors import InputError
from optimizer.formats.export.elements import checked_patient_id
from planning import access, audit
from planning.comparison import exports
from planning.comparison.result import Comparison
from planning.comparison.selection import Selection
from planning.models import Right
from planning.views.comparison import requested_selection


class DicomForm(forms.Form):
    plan = forms.TypedChoiceField(coerce=int, error_messages={"required": "Choose a plan."})
    patient_id = forms.CharField(
        label="Patient ID in your planning system",
        required=False,
        help_text="Optional. It goes into these files, and is neither stored nor logged here.",
        widget=forms.TextInput({"autocomplete": "off", "spellcheck": "false"}),
    )

    def __init__(self, selection: Selection, *args: Any) -> None:
        super().__init__(*args)
        self.rows = {row.pk: row for row in selection.plan_rows}
        self.fields["plan"].choices = [(pk, pk) for pk in self.rows]  # type: ignore[attr-defined]

    def clean_patient_id(self) -> str:
        try:
            return checked_patient_id(self.cleaned_data["patient_id"])
        except InputError as error:
            raise forms.ValidationError(str(error)) from None


@sensitive_post_parameters()
@require_http_methods(("GET", "HEAD", "POST"))
def export_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    """A POST asks for the DICOM files, so that the typed ID is in no address and no proxy's log."""
    selection = _selection(request, patient_id)
    form = DicomForm(selection, request.POST if request.method == "POST" else None)
    if form.is_valid():
        row = form.rows[form.cleaned_data["plan"]]
        return exports.dicom_zip(request, row, form.cleaned_data["patient_id"])
    comparison = Comparison(selection)
    plans = [entry for entry in comparison.entries if entry.plan]
    winner = comparison.best if comparison.verdict.is_clear_gain else None
    chosen = (winner or plans[0]).row.pk if plans else None
    detail = f"Export page of {selection.audit_name}"
    audit.record(request, audit.Action.VIEW, selection.patient, detail)
    context = {
        "patient": selection.patient,
        "query": selection.query,
        "plans": plans,
        "chosen": form.cleaned_data.get("plan") if form.is_bound else chosen,
        "form": form,
    }
    return render(request, "exports/page.html", context)


@require_safe
def comparison_file(request: HttpRequest, patient_id: int, name: str) -> HttpResponse:
    return exports.comparison_file(request, _selection(request, patient_id), name)


@require_safe
def fluence_file(request: HttpRequest, plan_id: int) -> HttpResponse:
    return exports.fluence_file(request, access.get_plan(request, plan_id, Right.EXPORT))


def _selection(request: HttpRequest, patient_id: int) -> Selection:
    patient = access.get_patient(request, patient_id, Right.EXPORT)
    try:
        return requested_selection(request, patient)
    except InputError:
        raise Http404 from None  # No page links to an export of nothing, or of too many.
