"""Arrays from the storage, kept for a while: one comparison asks for the same ones many times.

The rows that name the files never change, so nothing here can go stale.
"""

from threading import Condition

from cachetools import LRUCache, cached

from optimizer.analysis.assess import Dose, assess
from optimizer.analysis.recommendation.findings import Increase
from optimizer.analysis.recommendation.increase import largest_increase
from optimizer.anatomy.derived import with_derived
from optimizer.formats.records import to_record
from optimizer.model.assessment import Assessment
from optimizer.model.case import Case
from optimizer.model.protocol import Intent
from planning.models import Patient, Plan, ReferenceDose

DoseRow = Plan | ReferenceDose


def _case_key(patient: Patient) -> tuple[object, ...]:
    return patient.pk, patient.case_sha256, patient.label


@cached(LRUCache(3), key=_case_key, condition=Condition())
def case_of(patient: Patient) -> Case:
    return patient.load_case()


def dose_of(row: DoseRow) -> Dose:
    return row.load_dose() if isinstance(row, ReferenceDose) else row.load_plan_dose().dose_gy


def _assessment_key(_: Patient, row: DoseRow, intent: Intent) -> tuple[object, ...]:
    return type(row), row.pk, row.created_at, str(to_record(intent))


@cached(LRUCache(64), key=_assessment_key, condition=Condition())
def assessment_of(patient: Patient, row: DoseRow, intent: Intent) -> Assessment:
    """For a dose that was not made for this intent."""
    return assess(case_of(patient), intent, dose_of(row))


@cached(
    LRUCache(4096), key=lambda old, new: (old.pk, new.pk, new.created_at), condition=Condition()
)
def increase_of(old: Plan, new: Plan) -> Increase | None:
    """For two plans on one aim."""
    intent = new.run.intent
    case = with_derived(case_of(new.run.patient), intent.derived)
    doses_gy = (row.load_plan_dose().dose_gy for row in (old, new))
    return largest_increase(case, intent, *doses_gy)
