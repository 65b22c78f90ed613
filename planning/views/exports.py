"""The page that offers a comparison's files, and the files."""

from typing import Any

from django import forms
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils.text import capfirst
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_http_methods, require_safe

from optimizer.errors import FieldError, InputError
from optimizer.formats.export.dicom import export_caution
from optimizer.formats.export.identity import HEAD_BYTES, ORIGINAL, TYPED
from planning import access, audit
from planning.comparison import exports
from planning.comparison.result import Comparison
from planning.comparison.selection import Selection
from planning.models import Right
from planning.sharing import sign_offs
from planning.sharing.results import last_approved
from planning.views.comparison import requested_selection


class DicomForm(forms.Form):
    plan = forms.TypedChoiceField(coerce=int, error_messages={"required": "Choose a plan."})
    original_file = forms.CharField(required=False, widget=forms.HiddenInput)

    def __init__(self, selection: Selection, *args: Any) -> None:
        super().__init__(*args)
        self.rows = {row.pk: row for row in selection.plan_rows}
        self.fields["plan"].choices = [(pk, pk) for pk in self.rows]  # type: ignore[attr-defined]
        for name, kind in TYPED.items():
            looks = {"autocomplete": "off", "spellcheck": "false", "placeholder": kind.example}
            self.fields[name] = forms.CharField(
                label=capfirst(kind.title), required=False, widget=forms.TextInput(looks)
            )

    @property
    def typed(self) -> list[forms.BoundField]:
        return [self[name] for name in TYPED]

    @property
    def has_typed(self) -> bool:
        return any(field.value() for field in self.typed)


@sensitive_post_parameters()
@require_http_methods(("GET", "HEAD", "POST"))
def export_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    """A POST asks for the DICOM files, so that the identity is in no address and no proxy's log."""
    selection = _selection(request, patient_id)
    form = DicomForm(selection, request.POST if request.method == "POST" else None)
    if form.is_valid():
        row = form.rows[form.cleaned_data["plan"]]
        who = {name: form.cleaned_data[name] for name in (*TYPED, ORIGINAL)}
        try:
            return exports.dicom_zip(request, row, who)
        except FieldError as error:
            form.add_error(str(error.path[0]), str(error))
    comparison = Comparison(selection)
    plans = [entry for entry in comparison.entries if entry.plan]
    winner = comparison.best if comparison.verdict.is_clear_gain else None
    reviewed = sign_offs.reviewed([patient_id]).filter(pk__in=[entry.row.pk for entry in plans])
    approved = last_approved(list(reviewed))
    chosen = (approved or (winner or plans[0]).row).pk if plans else None
    detail = f"Export page of {selection.audit_name}"
    audit.record(request, audit.Action.VIEW, selection.patient, detail)
    context = {
        "patient": selection.patient,
        "query": selection.query,
        "plans": plans,
        "approved": approved,
        "chosen": form.cleaned_data.get("plan") if form.is_bound else chosen,
        "form": form,
        "head_bytes": HEAD_BYTES,
        "cautions": dict.fromkeys(
            export_caution(row.outline, row.run.machine.value) for row in selection.plan_rows
        ),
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
