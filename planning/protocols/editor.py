"""The protocol editor's forms. The rules are the protocol's own; here each lands on its field."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

from django import forms

from optimizer.errors import FieldError
from optimizer.matching.protocol_notes import exact
from optimizer.model.metrics import Metric
from optimizer.model.protocol import Goal, Objective, Priority, Protocol, Region, Role
from optimizer.model.recipe import Recipe
from planning.protocols.versions import MAX_GOALS, MAX_REGIONS, check_counts

ROLE_TITLES = {
    Role.TARGET: "Target",
    Role.SERIAL: "Serial organ",
    Role.PARALLEL: "Other organ",
    Role.BODY: "Body",
}
NEW_ROW = "__row__"
"""Stands for the row's number in the rows that static/bao/protocol-editor.js copies."""

_NEW_REGIONS: dict[str, dict[str, str]] = {
    "target": {"role": Role.TARGET},
    "serial organ": {"role": Role.SERIAL, "sparing": Priority.LOW},
    "other organ": {"role": Role.PARALLEL, "sparing": Priority.MEDIUM},
}
_USUAL_OBJECTIVES = {
    Role.SERIAL: (0.0, 30.0, 1),
    Role.TARGET: (30.0, 15.0, 2),
    Role.PARALLEL: (0.0, 0.3, 3),
    Role.BODY: (0.0, 10.0, 99),
}
"""The weights and the order for a threshold that is typed alone."""
_REGION_FIELDS = {"priority": "sparing", "derived": "union"}
"""The row's fields for those of a region that it names otherwise."""
_OBJECTIVE_FIELDS = ("threshold_gy", "under_weight", "over_weight", "priority")


class NumberField(forms.FloatField):
    """Typed as text, since a browser drops what it does not take for a number."""

    widget = forms.TextInput({"inputmode": "decimal"})

    def prepare_value(self, value: Any) -> Any:
        return exact(value) if isinstance(value, float) else value

    def to_python(self, value: Any) -> Any:
        text = (value or "").strip()
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise forms.ValidationError(
                f"Write {text} as {text.replace(',', '')} or as {text.replace(',', '.')}."
            )
        return super().to_python(text.replace(",", "."))


class WholeField(forms.IntegerField):
    widget = forms.TextInput({"inputmode": "numeric"})


class FileForm(forms.Form):
    file = forms.FileField(
        widget=forms.FileInput,
        error_messages={"required": "Choose a file.", "empty": "The file is empty."},
    )


class HeadForm(forms.Form):
    title = forms.CharField(help_text="What planners choose it by.")
    name = forms.CharField(label="Short name", help_text="Shared by all its versions.")
    fractions = WholeField(required=False, help_text="Optional.")
    coverage_pct = NumberField(
        label="Coverage (%)",
        required=False,
        initial=Protocol.coverage_pct,
        help_text="D95 that a recommendation holds, of each prescription.",
    )
    is_example = forms.BooleanField(
        label="An example, still to be checked locally",
        required=False,
        help_text="Its plans carry a warning until this is cleared.",
    )
    replaces = forms.IntegerField(required=False, widget=forms.HiddenInput)

    def clean_coverage_pct(self) -> float:
        typed: float | None = self.cleaned_data["coverage_pct"]
        return Protocol.coverage_pct if typed is None else typed


class Row(forms.Form):
    use_required_attribute = False
    typed_fields: ClassVar[tuple[str, ...]]
    """A row with none of these is left out. The others are filled in from the start."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for field in self.fields.values():
            field.widget.attrs |= {"aria-label": field.label, "autocomplete": "off"}
            field.error_messages["required"] = "Fill this in."

    @classmethod
    def all_in(cls, data: Mapping[str, Any], table: str) -> list[Self]:
        """Rows come and go in the browser, so their numbers have gaps. They are sent in order."""
        pattern = re.compile(rf"({table}-[0-9]{{1,6}})-({'|'.join(cls.typed_fields)})")
        found = (
            match[1] for key in data if (match := pattern.fullmatch(key)) and data[key].strip()
        )
        prefixes = dict.fromkeys(found)
        # A few rows too many are shown again, with the refusal, so that nothing typed is lost.
        if len(prefixes) > MAX_REGIONS + MAX_GOALS:
            check_counts(**{table: len(prefixes)})
        return [cls(data, prefix=prefix) for prefix in prefixes]


class NamesField(forms.CharField):
    def prepare_value(self, value: Any) -> Any:
        return "; ".join(value) if isinstance(value, tuple) else value

    def clean(self, value: Any) -> tuple[str, ...]:
        return tuple(filter(None, map(str.strip, super().clean(value).split(";"))))


class RegionRow(Row):
    """A region with its recipe and its objective, since it has at most one of each."""

    typed_fields = ("name", "aliases", "prescription_gy", "threshold_gy", "union")

    name = forms.CharField(label="Structure")
    aliases = NamesField(label="Other names", required=False)
    role = forms.TypedChoiceField(label="Role", choices=ROLE_TITLES.items(), coerce=Role)
    prescription_gy = NumberField(label="Prescription (Gy)", required=False)
    sparing = forms.TypedChoiceField(
        label="Priority",
        choices=[("", "–"), *((each, each.capitalize()) for each in Priority)],
        coerce=Priority,
        empty_value=None,
        required=False,
    )
    geud_a = NumberField(label="gEUD exponent", required=False)
    is_optional = forms.BooleanField(label="Optional", required=False)
    union = NamesField(label="Made of", required=False)
    margin_mm = NumberField(label="Margin (mm)", required=False)
    minus = NamesField(label="Less", required=False)
    threshold_gy = NumberField(label="Threshold (Gy)", required=False)
    under_weight = NumberField(label="Under weight", required=False)
    over_weight = NumberField(label="Over weight", required=False)
    priority = WholeField(label="Order", required=False)

    region: Region
    objective: Objective | None = None

    @classmethod
    def showing(cls, place: int, region: Region, objective: Objective | None) -> Self:
        initial = asdict(region) | {"sparing": region.priority, "priority": None}
        if recipe := region.derived:
            initial |= asdict(recipe) | {"margin_mm": recipe.margin_mm or None}
        if objective:
            initial |= asdict(objective)
        return cls(prefix=f"regions-{place}", initial=initial)

    def clean(self) -> None:
        if self.errors:
            return
        data = dict(self.cleaned_data)
        with _at_its_field(self, _REGION_FIELDS):
            recipe = data["union"], data["margin_mm"] or 0.0, data["minus"]
            self.region = Region(
                data["name"],
                data["role"],
                data["prescription_gy"],
                data["aliases"],
                priority=data["sparing"],
                geud_a=data["geud_a"],
                derived=Recipe(*recipe) if any(recipe) else None,
                is_optional=data["is_optional"],
            )
        threshold_gy, under, over, order = (data[field] for field in _OBJECTIVE_FIELDS)
        if threshold_gy is None:
            if under or over:
                self.add_error("threshold_gy", "Give a threshold, or clear the weights.")
            return
        if under is None and over is None:
            under, over, usual_order = _USUAL_OBJECTIVES[data["role"]]
            order = usual_order if order is None else order
        if order is None:
            self.add_error("priority", "An objective needs one.")
        elif data["role"] is Role.TARGET and not under:
            self.add_error("under_weight", "A target needs one above 0, or it gets no dose.")
        else:
            with _at_its_field(self):
                self.objective = Objective(
                    data["name"], threshold_gy, under or 0.0, over or 0.0, order
                )


class GoalRow(Row):
    typed_fields = ("region", "metric", "limit", "variation")

    region = forms.CharField(label="Structure", widget=forms.TextInput({"list": "structures"}))
    metric = forms.CharField(label="Metric", widget=forms.TextInput({"list": "metrics"}))
    relation = forms.ChoiceField(
        label="Relation", choices=[("<=", "≤ at most"), (">=", "≥ at least")]
    )
    limit = NumberField(label="Limit")
    variation = NumberField(label="Tolerated variation", required=False)

    goal: Goal

    def clean(self) -> None:
        if not self.errors:
            with _at_its_field(self):
                typed = Goal(**self.cleaned_data)
                self.goal = replace(typed, metric=str(Metric.parse(typed.metric)))


class Editor:
    """The head and the two tables."""

    def __init__(self, head: HeadForm, regions: list[RegionRow], goals: list[GoalRow]) -> None:
        self.head, self.regions, self.goals = head, regions, goals
        self._steered: list[RegionRow] = []

    @classmethod
    def blank(cls) -> Self:
        """With a target and its usual goal, since no protocol goes without."""
        target = {"name": "PTV", **_NEW_REGIONS["target"]}
        coverage = {"region": "PTV", "metric": "D95%[%]", "relation": ">=", "limit": 95}
        regions = [RegionRow(prefix="regions-0", initial=target)]
        return cls(HeadForm(), regions, [GoalRow(prefix="goals-0", initial=coverage)])

    @classmethod
    def showing(cls, value: Protocol, replaces_id: int | None = None) -> Self:
        objectives = {objective.region: objective for objective in value.objectives}
        return cls(
            HeadForm(initial=asdict(value) | {"replaces": replaces_id}),
            [RegionRow.showing(n, r, objectives.get(r.name)) for n, r in enumerate(value.regions)],
            [GoalRow(prefix=f"goals-{n}", initial=asdict(g)) for n, g in enumerate(value.goals)],
        )

    @classmethod
    def submitted(cls, data: Mapping[str, Any]) -> Self:
        return cls(HeadForm(data), RegionRow.all_in(data, "regions"), GoalRow.all_in(data, "goals"))

    @property
    def new_regions(self) -> dict[str, RegionRow]:
        prefix = f"regions-{NEW_ROW}"
        return {kind: RegionRow(prefix=prefix, initial=row) for kind, row in _NEW_REGIONS.items()}

    @property
    def new_goal(self) -> GoalRow:
        return GoalRow(prefix=f"goals-{NEW_ROW}")

    @property
    def has_errors(self) -> bool:
        return any(form.errors for form in (self.head, *self.regions, *self.goals))

    def value(self) -> Protocol | None:
        """None where something is wrong, which its field then says."""
        names = {(row["name"].data or "").strip() for row in self.regions}
        for row in self.goals:
            if "region" not in row.errors and (name := row.cleaned_data["region"]) not in names:
                row.add_error("region", f"{name} is not among the structures above.")
        if self.has_errors:
            return None
        self._steered = [row for row in self.regions if row.objective]
        self._steered.sort(key=lambda row: row.objective.priority if row.objective else 0)
        head = {name: data for name, data in self.head.cleaned_data.items() if name != "replaces"}
        try:
            return Protocol(
                regions=tuple(row.region for row in self.regions),
                objectives=tuple(row.objective for row in self._steered if row.objective),
                goals=tuple(row.goal for row in self.goals),
                **head,
            )
        except FieldError as error:
            self.refuse(error)
            return None

    def refuse(self, error: FieldError) -> None:
        """Show a fault of the protocol that `value` made."""
        match error.path:
            case (str(table), int(place), str(field)):
                rows: dict[str, Sequence[Row]] = {
                    "regions": self.regions,
                    "objectives": self._steered,
                    "goals": self.goals,
                }
                field = _REGION_FIELDS.get(field, field) if table == "regions" else field
                rows[table][place].add_error(field, str(error))
            case (str(field),):
                self.head.add_error(field if field in self.head.fields else None, str(error))


@contextmanager
def _at_its_field(row: Row, renamed: Mapping[str, str] | None = None) -> Iterator[None]:
    try:
        yield
    except FieldError as error:
        field = str(error.path[-1])
        row.add_error((renamed or {}).get(field, field), str(error))
