"""The pages' forms. The limits themselves live in the optimizer's `Settings`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

from django import forms
from django.db.models import QuerySet
from django.utils.html import format_html

from optimizer.errors import InputError
from optimizer.model.constraints import Sector, check_angles
from optimizer.model.delivery import SegmentLimits, Technique
from optimizer.model.density import Density
from optimizer.model.direction import Direction, Directions, couch_angles, gantry_angles
from optimizer.model.recipe import MAX_MARGIN_MM
from optimizer.model.settings import (
    MAX_MANUAL_BEAMS,
    MAX_RECOMMENDED_BEAMS,
    RECOMMENDATION,
    SWEEP_BEAM_COUNTS,
    Settings,
)
from optimizer.model.strategies import STRATEGIES
from optimizer.wording import counted, listing
from planning.comparison.delivery import SCREEN_CAVEAT, TECHNIQUE_TITLES
from planning.models import Machine, Patient, Protocol, Team
from planning.models.beams import beam_fields
from planning.models.study import MAX_NAME_LENGTH
from planning.runs.recommendations import FEWEST_BEAMS

_DEFAULTS = Settings()
_SEGMENTS = SegmentLimits()
_BEAMS_RANGE = f"From {FEWEST_BEAMS} to {MAX_RECOMMENDED_BEAMS}."
_NUMBER = r"\d+(?:\.\d+)?"
_SECTOR = re.compile(rf"({_NUMBER})\s*(?:-|–|to)\s*({_NUMBER})")


class MachineForm(forms.Form):
    file = forms.FileField(label="Machine file", allow_empty_file=True, widget=forms.FileInput)


def _words(text: str | None) -> list[str]:
    return re.findall(r"[^\s,;°]+", (text or "").replace("−", "-"))


class AnglesField(forms.Field):
    def to_python(self, value: str | None) -> Directions:
        words = _words("/".join(part.strip(" °") for part in (value or "").split("/")))
        for word in words:
            if not re.fullmatch(f"-?{_NUMBER}(/-?{_NUMBER})?", word):
                raise forms.ValidationError(
                    f"“{word}” is not an angle; write them as 10, 80, 150, or as 80/270 with the "
                    "couch."
                )
        try:
            return tuple(map(Direction.parse, words))
        except InputError as error:
            raise forms.ValidationError(str(error)) from error


class PointField(forms.Field):
    def to_python(self, value: str | None) -> tuple[float, ...] | None:
        for word in _words(value):
            if not re.fullmatch(f"-?{_NUMBER}", word):
                raise forms.ValidationError(
                    f"“{word}” is not a number; write the point as 2.5, -18, 0."
                )
        numbers = tuple(map(float, _words(value)))
        if len(numbers) not in (0, 3):
            raise forms.ValidationError(f"A point takes three numbers, not {len(numbers)}.")
        return numbers or None


class SectorsField(forms.Field):
    def to_python(self, value: str | None) -> tuple[Sector, ...]:
        parts = (part.strip() for part in re.split("[,;]", (value or "").replace("°", "")))
        return tuple(self._sector(part) for part in parts if part)

    @staticmethod
    def _sector(text: str) -> Sector:
        match = _SECTOR.fullmatch(text)
        if not match:
            raise forms.ValidationError(f"“{text}” is not a sector; write one as 170-190.")
        try:
            return Sector(float(match[1]), float(match[2]))
        except InputError as error:
            raise forms.ValidationError(str(error)) from error


class DensitiesField(forms.Field):
    def to_python(self, value: str | None) -> tuple[Density, ...]:
        lines = filter(None, map(str.strip, (value or "").splitlines()))
        try:
            return tuple(map(Density.from_text, lines))
        except InputError as error:
            raise forms.ValidationError(str(error)) from error


def _box(strategy: str, hint: str) -> tuple[str, str]:
    title = STRATEGIES[strategy].title
    return strategy, format_html("<span>{}<small>{}</small></span>", title, hint)


class SettingsForm(forms.Form):
    """What a recommendation, a comparison and a study ask. A valid form has `settings`.

    A number that is left empty keeps its default.
    """

    strategies = forms.MultipleChoiceField(
        required=False,
        initial=_DEFAULTS.strategies,
        widget=forms.CheckboxSelectMultiple,
        choices=[_box(name, each.hint) for name, each in STRATEGIES.items() if each.hint],
    )
    beam_count = forms.IntegerField(label="Beams", initial=_DEFAULTS.beam_count)
    manual_deg = AnglesField(
        label="Your own angles (°)",
        required=False,
        help_text="Optional. Adds a manual plan. 80/270 is gantry 80° with couch 270°.",
        widget=forms.TextInput({"placeholder": "e.g. 20, 100, 180, 260, 340"}),
    )
    margin_mm = forms.FloatField(
        label="Margin (mm)",
        required=False,
        min_value=0,
        max_value=MAX_MARGIN_MM,
        help_text="Grows each target that is no PTV into one.",
    )
    sweep = forms.BooleanField(
        label=f"Plan every count from {SWEEP_BEAM_COUNTS[0]} to {SWEEP_BEAM_COUNTS[-1]} beams",
        required=False,
        help_text="Shows how many beams this patient needs; takes many times as long.",
    )
    tune_weights = forms.BooleanField(
        label="Tune the weights toward the goals",
        required=False,
        initial=_DEFAULTS.tune_weights,
        help_text="Once, on equispaced beams, so that all plans share one objective.",
    )

    noncoplanar = forms.BooleanField(
        label="Try non-coplanar beams",
        required=False,
        help_text=f"Turns the couch, but only for a clear gain. {SCREEN_CAVEAT}",
    )
    couch_positions = forms.IntegerField(
        label="Couch positions, at most",
        required=False,
        initial=_DEFAULTS.couch_positions,
        help_text="0° counts as one. Each move lengthens the treatment.",
    )

    delivery = forms.TypedChoiceField(
        required=False,
        coerce=Technique,
        empty_value=None,
        initial=_DEFAULTS.delivery,
        choices=list(TECHNIQUE_TITLES.items()),
    )
    fractions = forms.IntegerField(required=False, help_text="Empty: the protocol’s.")
    segments = forms.IntegerField(
        label="Segments a beam, at most", required=False, initial=_SEGMENTS.segments
    )
    least_mu = forms.FloatField(
        label="Least MU of a segment", required=False, initial=f"{_SEGMENTS.least_mu:g}"
    )
    least_area_mm2 = forms.FloatField(
        label="Least area (mm²)", required=False, initial=f"{_SEGMENTS.least_area_mm2:g}"
    )

    densities = DensitiesField(
        label="Electron densities (water = 1)",
        required=False,
        help_text="One structure a line. “Gas = CT” lifts the structure set’s override.",
        widget=forms.Textarea({"rows": 2, "placeholder": "e.g. Gas = 1.0"}),
    )
    metal_density = forms.FloatField(
        label="Electron density of metal (water = 1)",
        required=False,
        help_text="Where no override covers it. Titanium is 3.7 and steel 6.7.",
    )
    avoid_metal = forms.BooleanField(
        label="Keep beams from entering through metal",
        required=False,
        help_text="Forbids those angles to every search.",
    )

    protocol = forms.ModelChoiceField(Protocol.objects.none(), required=False, empty_label=None)
    machine = forms.ModelChoiceField(Machine.current(), required=False, empty_label=None)
    beamlet_mm = forms.FloatField(
        label="Beamlet size (mm)",
        required=False,
        initial=f"{_DEFAULTS.beamlet_mm:g}",
        help_text="Wider is faster, but less of the gain survives.",
    )
    isocentre_mm = PointField(
        label="Isocentre (mm)",
        required=False,
        help_text="Toward left, posterior and superior. Empty: the centroid of the targets.",
        widget=forms.TextInput({"placeholder": "x, y, z"}),
    )
    forbidden = SectorsField(
        label="Forbidden sectors (°)",
        required=False,
        help_text="Of the gantry, at any couch angle. 350-10 passes through 0°.",
        widget=forms.TextInput({"placeholder": "e.g. 170-190, 350-10"}),
    )
    fixed_deg = AnglesField(
        label="Fixed beams (°)",
        required=False,
        help_text="They count toward the beams.",
        widget=forms.TextInput({"placeholder": "e.g. 0, 180, 80/270"}),
    )
    min_separation_deg = forms.FloatField(
        label="Least separation (°)", required=False, help_text="Between any two beams, in space."
    )
    grid_deg = forms.IntegerField(
        label="Angle grid (°)",
        required=False,
        initial=_DEFAULTS.constraints.grid_deg,
        help_text="Searches choose multiples of this.",
    )
    max_evaluations = forms.IntegerField(
        label="Budget (evaluations)", required=False, help_text="Empty: set by the beam count."
    )
    time_limit_s = forms.FloatField(
        label="Time limit (s)", required=False, help_text="For each search. Empty: none."
    )

    _CONSTRAINTS = ("forbidden", "min_separation_deg", "grid_deg", "fixed_deg")
    _OPTIONS = ("beamlet_mm", "isocentre_mm", "max_evaluations", "time_limit_s")
    _SEGMENT_LIMITS = ("segments", "least_mu", "least_area_mm2")
    _DENSITIES = ("densities", "metal_density", "avoid_metal")
    settings: Settings
    clinic_beams: Directions = ()

    def __init__(
        self, team: Team, data: Any, protocol: Protocol | None = None, *, recommend: bool = False
    ) -> None:
        initial = {"protocol": protocol, "machine": Machine.default()}
        super().__init__(data, initial=initial, label_suffix="")
        self._choice("protocol").queryset = Protocol.current(team)
        self.recommends = recommend
        if recommend:
            for name in ("strategies", "sweep", "tune_weights"):
                del self.fields[name]
            self.initial["delivery"] = RECOMMENDATION.delivery
            self.fields["beam_count"] = forms.IntegerField(
                label="Beams",
                required=False,
                initial=RECOMMENDATION.beam_count,
                min_value=FEWEST_BEAMS,
                max_value=MAX_RECOMMENDED_BEAMS,
                help_text=_BEAMS_RANGE,
                error_messages=dict.fromkeys(("min_value", "max_value"), _BEAMS_RANGE),
            )
        else:
            del self.fields["noncoplanar"], self.fields["couch_positions"]

    def _choice(self, name: str) -> "forms.ModelChoiceField[Any]":
        return cast("forms.ModelChoiceField[Any]", self.fields[name])

    def _offer_margin(self, patient: Patient) -> None:
        if bare := listing(patient.growable_targets()):
            hint = f"Grows {bare} into a PTV, for set-up and motion. Empty: planned as drawn."
            self.fields["margin_mm"].help_text = hint
        else:
            del self.fields["margin_mm"]

    @property
    def margin(self) -> float:
        """In mm, of a valid form."""
        return self.cleaned_data.get("margin_mm") or 0.0

    @property
    def is_unfolded(self) -> bool:
        """Whether the folded part holds something that the user must see again."""
        folded = {"protocol", "machine", *self._CONSTRAINTS, *self._OPTIONS, *self._SEGMENT_LIMITS}
        folded |= {"manual_deg"} if self.recommends else {"delivery", "fractions"}
        typed = {name for name in self.changed_data if self.data.get(name)}
        return bool(folded & {*self.errors, *typed})

    @property
    def shows_densities(self) -> bool:
        return any(self.data.get(name) for name in self._DENSITIES)

    def clean(self) -> None:
        """Apply one field at a time, so that a refusal lands on the field that caused it."""
        self.settings = RECOMMENDATION if self.recommends else Settings(strategies=("equispaced",))
        for name, changes in self._changes():
            try:
                if name in self._CONSTRAINTS:
                    constraints = replace(self.settings.constraints, **changes)
                    self.settings = replace(self.settings, constraints=constraints)
                elif name in self._SEGMENT_LIMITS:
                    limits = replace(self.settings.segment_limits, **changes)
                    self.settings = replace(self.settings, segment_limits=limits)
                else:
                    self.settings = replace(self.settings, **changes)
            except InputError as error:
                self.add_error(name, str(error))

    def _changes(self) -> Iterator[tuple[str, dict[str, Any]]]:
        data = dict(self.cleaned_data)
        ticked = RECOMMENDATION.strategies if self.recommends else data.get("strategies", ())
        strategies = tuple(name for name in STRATEGIES if name in ticked)
        if strategies or data.get("manual_deg") == ():
            clinic = beam_fields("clinic", self.clinic_beams if "clinic" in strategies else ())
            yield "strategies", {"strategies": strategies, **clinic}
        if beams := data.get("manual_deg"):
            manual = beam_fields("manual", beams)
            yield "manual_deg", {"strategies": (*strategies, "manual"), **manual}
        plain = ("beam_count", "sweep", "tune_weights", "delivery", "fractions", *self._DENSITIES)
        couch = ("couch_positions", "noncoplanar")
        for name in (*plain, *self._SEGMENT_LIMITS, *self._OPTIONS, *self._CONSTRAINTS, *couch):
            if (value := data.get(name)) is not None:
                yield name, beam_fields("fixed", value) if name == "fixed_deg" else {name: value}


class RecommendForm(SettingsForm):
    def __init__(self, patient: Patient, data: Any = None) -> None:
        super().__init__(patient.team, data, patient.default_protocol(), recommend=True)
        self._offer_margin(patient)


class ComparisonForm(SettingsForm):
    def __init__(self, patient: Patient, data: Any = None) -> None:
        super().__init__(patient.team, data, patient.default_protocol())
        self._offer_margin(patient)
        for plan in patient.clinic_plans.all():
            beams = plan.distinct_directions
            if 0 < len(beams) <= MAX_MANUAL_BEAMS:
                self.clinic_beams = beams
                boxes = cast("Any", self.fields["strategies"])
                hint = f"The {counted(len(beams), 'beam')} of “{plan.name}”, planned anew."
                boxes.choices = [*boxes.choices, _box("clinic", hint)]
                break


class StudyForm(SettingsForm):
    name = forms.CharField(
        required=False, max_length=MAX_NAME_LENGTH, help_text="Optional. No patient's name."
    )
    patients = forms.ModelMultipleChoiceField(
        Patient.objects.none(),
        widget=forms.CheckboxSelectMultiple,
        error_messages={
            "required": "Choose at least one patient.",
            "invalid_choice": "One of these patients is no longer the team's; choose again.",
        },
    )

    def __init__(
        self, team: Team, patients: QuerySet[Patient], data: Any = None, *, recommend: bool = False
    ) -> None:
        super().__init__(team, data, recommend=recommend)
        self._choice("patients").queryset = patients
        self._choice("protocol").empty_label = "Each patient's own"
        del self.fields["isocentre_mm"]


class WhatIfForm(forms.Form):
    gantry_deg = AnglesField(
        label="Beam angles (°)",
        required=False,
        help_text="Drag a beam, turn it with the arrow keys, or type. 80/270 is gantry/couch.",
        widget=forms.TextInput({"autocomplete": "off"}),
    )

    def clean_gantry_deg(self) -> Directions:
        beams: Directions = self.cleaned_data["gantry_deg"]
        try:
            check_angles(gantry_angles(beams), "angles", couch_angles(beams))
        except InputError as error:
            raise forms.ValidationError(str(error)) from error
        return beams
