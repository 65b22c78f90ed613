"""A machine's collimator, calibration and clearance on the page. The values hold the limits."""

import re
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, ClassVar

from django import forms

from optimizer.errors import FieldError
from optimizer.model.collimator import Calibration, Clearance, Collimator


class _BoundariesField(forms.Field):
    widget = forms.Textarea(attrs={"rows": 4})

    def prepare_value(self, value: object) -> object:
        return ", ".join(map(_plain, value)) if isinstance(value, tuple) else value

    def to_python(self, value: str | None) -> tuple[float, ...]:
        """Also as DICOM writes them, with backslashes."""
        words = re.findall(r"[^\s,;\\]+", (value or "").replace("−", "-"))
        for word in words:
            if not re.fullmatch(r"[-+]?\d+(\.\d*)?", word):
                raise forms.ValidationError(f"“{word}” is no number; write them as -200, -190, …")
        return tuple(map(float, words))


class _NumberField(forms.FloatField):
    def prepare_value(self, value: object) -> object:
        return _plain(value) if isinstance(value, float) else value


def _plain(number: float) -> str:
    return repr(number).removesuffix(".0")


def _number(label: str, help_text: str = "", *, required: bool = True) -> _NumberField:
    return _NumberField(label=label, help_text=help_text, required=required)


class _ValueForm(forms.Form):
    """Once it is valid, `value` is what it describes."""

    kind: ClassVar[type]
    blank_words: ClassVar[dict[str, str]] = {}
    value: Any

    def __init__(self, stored: Collimator | Calibration | Clearance, data: Any = None) -> None:
        super().__init__(data, initial=asdict(stored))

    def clean(self) -> None:
        if not self.errors:
            try:
                self.value = self.kind(**self.cleaned_data)
            except FieldError as error:
                self.add_error(str(error.path[0]), str(error))

    def facts(self) -> Iterator[tuple[str, str]]:
        """The stored values in words, for those who only read."""
        for name, field in self.fields.items():
            value = field.prepare_value(self.initial[name])
            if isinstance(value, bool):
                value = "Yes" if value else "No"
            yield str(field.label), self.blank_words[name] if value in (None, "") else str(value)


class CollimatorForm(_ValueForm):
    kind = Collimator

    leaf_boundaries_mm = _BoundariesField(
        label="Leaf boundaries (mm)", help_text="In Y, rising: one more than there are pairs."
    )
    leaf_travel_mm = _number("Leaf travel (mm)", "Back from the axis.")
    leaf_overtravel_mm = _number("Leaf overtravel (mm)", "Past the axis.")
    carriage_reach_mm = _number("Carriage reach (mm)", "A wider field is split.")
    least_gap_mm = _number("Least gap (mm)", "Between opposed leaves.")
    leaf_speed_mm_s = _number("Leaf speed (mm/s)")
    transmission_pct = _number("Leaf transmission (%)")
    leaf_offset_mm = _number("Leaf-end offset (mm)", "Half the dosimetric leaf gap.")
    most_control_points = forms.IntegerField(label="Control points", help_text="Most in a field.")
    jaw_travel_mm = _number("Jaw travel (mm)", "Back from the axis.")
    jaw_speed_mm_s = _number("Jaw speed (mm/s)", "0 if there is no jaw tracking.")
    x_jaw_overtravel_mm = _number("X jaw overtravel (mm)")
    y_jaw_overtravel_mm = _number("Y jaw overtravel (mm)")
    interdigitates = forms.BooleanField(label="Leaves interdigitate", required=False)


class CalibrationForm(_ValueForm):
    kind = Calibration
    blank_words: ClassVar = {"treatment_machine_name": "Not given", "depth_mm": "The maximum’s"}

    treatment_machine_name = forms.CharField(label="Name in the clinic’s system", required=False)
    energy_mv = _number("Energy (MV)")
    dose_rate_mu_min = _number("Dose rate (MU/min)")
    least_dose_rate_mu_min = _number(
        "Least dose rate (MU/min)", "A slower sliding window needs fewer MU."
    )
    gy_per_mu = _number("Output (Gy per MU)", "On the axis, in water.")
    depth_mm = _number("At depth (mm)", "Empty for the maximum’s.", required=False)
    ssd_mm = _number("At SSD (mm)")
    field_mm = _number("Field side (mm)", "At the isocentre.")
    is_confirmed = forms.BooleanField(
        label="Checked against the linac",
        help_text="Tick it each time you save; otherwise the new version is uncalibrated.",
        required=False,
    )


class ClearanceForm(_ValueForm):
    kind = Clearance

    head_diameter_mm = _number("Head diameter (mm)")
    head_distance_mm = _number("Head distance (mm)", "From the isocentre to its face.")
    margin_mm = _number("Collision margin (mm)", "The check is a screen, not a guarantee.")
    couch_width_mm = _number("Couch width (mm)")
    couch_length_mm = _number("Couch length (mm)")
    couch_thickness_mm = _number("Couch thickness (mm)")
    couch_turn_deg = _number("Couch turn (°)", "From 0°, either way.")
    couch_speed_deg_s = _number("Couch speed (°/s)")
    couch_move_s = _number("Couch move (s)", "Each, besides the turning.")
