"""The form that confirms a patient's structures."""

from collections.abc import Iterator
from typing import Any, cast

from django import forms
from django.contrib.auth.models import User

from optimizer.anatomy.organs import ORGANS
from optimizer.errors import FieldError, InputError
from optimizer.matching.proposals import Reading
from optimizer.model.protocol import Role
from planning.intake import roles
from planning.models import Patient, Protocol, Structure
from planning.models.patient import ROLE_TITLES

_ROLES = [*(pair for pair in ROLE_TITLES.items() if pair[0] != Role.BODY), ("", "Not planned")]
_COLUMNS = {"role": "Role", "region": "TG-263 name", "prescription_gy": "Prescription in Gy"}


class _DoseField(forms.FloatField):
    def to_python(self, value: Any) -> Any:
        """A float or None, from text with a decimal point or comma."""
        return super().to_python(str(value or "").casefold().removesuffix("gy").replace(",", "."))


class StructuresForm(forms.Form):
    protocol = forms.ModelChoiceField(
        Protocol.objects.none(),
        empty_label=None,
        help_text="It gives the objectives and goals of the structures that bear its names.",
        error_messages={"invalid_choice": "That protocol has changed meanwhile; choose again."},
    )

    def __init__(self, patient: Patient, data: Any = None) -> None:
        super().__init__(data, initial={"protocol": patient.default_protocol()}, label_suffix="")
        self._patient = patient
        self._protocols = Protocol.current(patient.team)
        cast("forms.ModelChoiceField[Protocol]", self.fields["protocol"]).queryset = self._protocols
        self._structures = [row for row in patient.structures.all() if not row.is_outline]
        for row in self._structures:
            self._add_fields(row)

    def rows(self) -> Iterator[tuple[Structure, list[forms.BoundField]]]:
        for row in self._structures:
            yield row, [self[f"{column}-{row.pk}"] for column in _COLUMNS]

    def standard_names(self) -> list[str]:
        names = {region.name for row in self._protocols for region in row.value.regions}
        for organ in ORGANS:
            names |= {organ.name + end for end in ("LR" if organ.name.endswith("_") else [""])}
        return sorted(names - {"Body"})

    def confirm(self, user: User) -> bool:
        """Whether it was stored. If not, the form has the errors."""
        if not self.is_valid():
            return False
        changes = {}
        for row in self._structures:
            role, name, dose_gy = (self.cleaned_data[f"{column}-{row.pk}"] for column in _COLUMNS)
            is_target = role == Role.TARGET
            changes[row.name] = Reading(
                name, Role(role) if role else None, dose_gy if is_target else None
            )
        try:
            roles.confirm(self._patient, self.cleaned_data["protocol"], changes, user)
        except InputError as error:
            self.add_error(self._field_at_fault(error), str(error))
        return not self.errors

    def _field_at_fault(self, error: InputError) -> str | None:
        fields = {(r.name, c): f"{c}-{r.pk}" for r in self._structures for c in _COLUMNS}
        path: Any = error.path if isinstance(error, FieldError) else None
        return fields.get(path)

    def _add_fields(self, row: Structure) -> None:
        fields = (
            forms.ChoiceField(choices=_ROLES, required=False, initial=row.role),
            forms.CharField(
                required=False,
                initial=row.region,
                widget=forms.TextInput({"list": "standard-names", "autocomplete": "off"}),
            ),
            _DoseField(
                required=False,
                initial=row.prescription_gy and f"{row.prescription_gy:.10g}",
                # A browser's own memory would offer another patient's dose.
                widget=forms.TextInput({"inputmode": "decimal", "autocomplete": "off"}),
            ),
        )
        for (column, title), field in zip(_COLUMNS.items(), fields, strict=True):
            field.widget.attrs["aria-label"] = f"{title} of {row.name}"
            self.fields[f"{column}-{row.pk}"] = field
