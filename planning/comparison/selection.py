"""Which plans and reference doses a comparison holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import TypeVar

from django.db.models import QuerySet
from django.http import Http404, HttpRequest
from django.utils.http import urlencode

from optimizer.errors import InputError
from optimizer.model.dose_model import DoseModel
from optimizer.model.protocol import Intent
from optimizer.wording import listing
from planning import access
from planning.models import Patient, Plan, Protocol, ReferenceDose, Run
from planning.storage.cached import DoseRow, case_of

MAX_COMPARED = 8
_MOST_STORED_DOSES = 2

_Row = TypeVar("_Row", Plan, ReferenceDose)


def _kind(row: DoseRow) -> str:
    return "plan" if isinstance(row, Plan) else "dose"


def key_of(row: DoseRow) -> str:
    """Such as `plan-7` or `dose-2`: how addresses and scripts name one of the compared."""
    return f"{_kind(row)}-{row.pk}"


def dose_model_of(row: DoseRow) -> DoseModel | None:
    """None for a dose that another system computed."""
    if isinstance(row, Plan):
        return row.value.dose_model
    return DoseModel(row.recalculation.dose_model) if hasattr(row, "recalculation") else None


def query_of(*rows: DoseRow) -> str:
    return urlencode([(_kind(row), row.pk) for row in rows])


@dataclass(frozen=True)
class Selection:
    patient: Patient
    plan_rows: list[Plan]
    dose_rows: list[ReferenceDose]

    @property
    def rows(self) -> list[DoseRow]:
        return [*self.plan_rows, *self.dose_rows]

    @property
    def runs(self) -> list[Run]:
        return list(dict.fromkeys(row.run for row in self.plan_rows))

    @property
    def judging_run(self) -> Run | None:
        return max(self.runs, key=lambda run: run.pk, default=None)

    @property
    def what_if(self) -> tuple[Plan, Plan] | None:
        """The old and the new, where its plans are just a what-if and the one it came from."""
        pairs = permutations(self.plan_rows) if len(self.plan_rows) == 2 else ()
        return next(((old, new) for old, new in pairs if new.run.edited_from_id == old.pk), None)

    def goals(self) -> tuple[Protocol, Intent]:
        """By which all are judged: the newest run's, or else those that a new run would take."""
        if run := self.judging_run:
            return run.protocol, run.intent
        protocol = self.patient.default_protocol()
        return protocol, self.patient.intent_for(protocol, case_of(self.patient))

    @property
    def query(self) -> str:
        return query_of(*self.rows)

    @property
    def audit_name(self) -> str:
        return listing(f"{_kind(row)} {row.pk}" for row in self.rows)


def select(
    request: HttpRequest, patient: Patient, plan_ids: Sequence[int], dose_ids: Sequence[int]
) -> Selection:
    """In the order given. An id that is not this patient's, or not the reader's, is not found."""
    plan_ids, dose_ids = (list(dict.fromkeys(ids)) for ids in (plan_ids, dose_ids))
    if not plan_ids and not dose_ids:
        raise InputError("Choose at least one plan or reference dose.")
    if len(plan_ids) + len(dose_ids) > MAX_COMPARED:
        raise InputError(f"At most {MAX_COMPARED} plans and doses can be compared at once.")
    return Selection(
        patient,
        _in_order(_whole_plans(request).filter(run__patient=patient), plan_ids),
        _in_order(access.reference_doses(request).filter(patient=patient), dose_ids),
    )


def select_run(request: HttpRequest, run: Run, beam_count: int) -> Selection:
    """The run's plans of one beam count, and its manual plan last.

    A recommendation stands beside the clinic's doses, and a what-if beside the plan it came from.
    """
    if run.edited_from_id:
        own = [row.pk for row in run.plans.all()]
        pair = [run.edited_from_id, *own] if own else []
        return Selection(run.patient, _in_order(_whole_plans(request), pair), [])
    shown = [row.pk for row in run.plans.all() if row.is_shown_with(beam_count)]
    rows = sorted(_whole_plans(request).filter(pk__in=shown), key=lambda r: r.strategy == "manual")
    doses = []
    if run.settings.recommend and rows:
        room = min(_MOST_STORED_DOSES, MAX_COMPARED - len(rows))
        doses = list(stored_doses(request, run.patient)[:room])
    return Selection(run.patient, rows, doses)


def stored_doses(request: HttpRequest, patient: Patient) -> QuerySet[ReferenceDose]:
    """Those that came with the patient, and none that was recalculated here."""
    return access.reference_doses(request).filter(patient=patient, recalculation=None)


def objective_differences(rows: Sequence[Plan]) -> list[str]:
    """What keeps these plans' FMO values from being those of one objective."""
    parts = [
        dict(_objective(row.run))
        | {"isocentre": row.outline.isocentre_mm, "dose model": row.outline.dose_model}
        for row in rows
    ]
    names = parts[0] if parts else ()
    return [name for name in names if any(part[name] != parts[0][name] for part in parts)]


def _objective(run: Run) -> Iterator[tuple[str, object]]:
    intent = run.shared_intent or run.intent
    # A plan that also draws the 50 % isodose in is held to the same coverage and limits.
    yield "aim", (run.settings.recommend, intent.aim and intent.aim.compact)
    yield "delivery", run.settings.sequencing(intent.protocol)
    yield "objective weights", (intent.protocol.objectives, intent.protocol.regions)
    yield "structures", (intent.structure_names, intent.derived)
    yield "machine", run.machine_id
    yield "densities", (set(run.settings.densities), run.settings.metal_density)
    yield "beamlet size", run.settings.beamlet_mm
    yield "software version", run.code_version


def _whole_plans(request: HttpRequest) -> QuerySet[Plan]:
    related = ("run__patient", "run__protocol", "run__machine", "run__created_by")
    return access.plans(request).defer(None).select_related(*related)


def _in_order(rows: QuerySet[_Row], ids: Sequence[int]) -> list[_Row]:
    found = {row.pk: row for row in rows.filter(pk__in=ids)}
    if len(found) < len(ids):
        raise Http404
    return [found[row_id] for row_id in ids]
