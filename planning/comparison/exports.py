"""Plans as files to save. Each function audits its export, for the pages and the API alike."""

import io
import zipfile
from base64 import b64decode
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from django.http import HttpRequest, HttpResponse
from django.utils.timezone import localtime
from django.views.decorators.debug import sensitive_variables

from optimizer.comparison.materials import with_densities
from optimizer.errors import FieldError
from optimizer.formats.export.dicom import DicomExport, plan_stem
from optimizer.formats.export.identity import ORIGINAL, identity_from
from optimizer.formats.export.sheets import ComparisonSheets, fluence_csv
from planning import audit
from planning.comparison.provenance import run_facts
from planning.comparison.result import Comparison
from planning.comparison.selection import Selection
from planning.models import Patient, Plan
from planning.patients import outdated
from planning.storage.cached import case_of
from planning.storage.small_files import attachment, file_stem

COMPARISON_FILES: dict[str, Callable[[ComparisonSheets], bytes]] = {
    "tables.xlsx": ComparisonSheets.tables_xlsx,
    "tables.csv": ComparisonSheets.tables_csv,
    "goals.csv": ComparisonSheets.goals_csv,
    "dvh.csv": ComparisonSheets.dvh_csv,
}


@sensitive_variables()
def dicom_zip(request: HttpRequest, row: Plan, who: Mapping[str, str]) -> HttpResponse:
    """`who` holds the typed identity and, in base64, the start of an original file.

    It goes into the files, which are made in memory, and nowhere else. Raises FieldError.
    """
    run, patient = row.run, row.run.patient
    typed = dict(who)
    identity = identity_from(typed, _decoded(typed.pop(ORIGINAL, "")), patient.dicom_source)
    case = with_densities(case_of(patient), run.settings, run.machine.value)
    drawn_at, made_at = localtime(patient.created_at), localtime(row.created_at)
    export = DicomExport(case, patient.dicom_source, identity, intent=run.intent, drawn_at=drawn_at)
    protocol = run.intent.protocol
    protocol = replace(protocol, fractions=run.settings.fractions or protocol.fractions)
    plan_files = export.plan_files(
        row.outline, row.load_plan_dose(), run.machine.value, protocol, made_at
    )
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in chain(plan_files.items(), export.anatomy_files()):
            archive.writestr(name, content)
    audit.record(request, audit.Action.EXPORT, patient, f"DICOM of plan {row.pk}")
    return attachment(f"{_plan_stem(row)}-dicom.zip", data.getvalue())


def _decoded(text: str) -> bytes | None:
    try:
        return b64decode("".join(text.split()), validate=True) if text else None
    except ValueError:
        raise FieldError("The original file must be sent in base64.", ORIGINAL) from None


def fluence_file(request: HttpRequest, row: Plan) -> HttpResponse:
    data = fluence_csv(row.load_plan_dose().fluences)
    audit.record(request, audit.Action.EXPORT, row.run.patient, f"Fluence maps of plan {row.pk}")
    return attachment(f"{_plan_stem(row)}-fluence.csv", data)


def comparison_file(request: HttpRequest, selection: Selection, name: str) -> HttpResponse:
    """One of `COMPARISON_FILES`, with the numbers that the comparison's page shows."""
    comparison = Comparison(selection, for_programs=True)
    sheets = ComparisonSheets(
        {entry.title: entry.assessment for entry in comparison.entries},
        {entry.title: entry.plan for entry in comparison.entries if entry.plan},
        [*comparison.tables[:1], *comparison.delivery],
        list(_notes(comparison)),
    )
    data = COMPARISON_FILES[name](sheets)
    detail = f"{name} of {selection.audit_name}"
    audit.record(request, audit.Action.EXPORT, selection.patient, detail)
    return attachment(f"{_patient_stem(selection.patient)}-{name}", data)


def _notes(comparison: Comparison) -> Iterator[str]:
    yield f"Patient: {comparison.patient.label}"
    yield from outdated.reimport_notes(comparison.patient)
    for run in comparison.runs:
        yield from (f"{run}, {name}: {text}" for name, text in run_facts(comparison, run))
    for entry in comparison.entries:
        yield from (f"{entry.title}: {caveat}" for caveat in entry.caveats)
    yield from comparison.advice.verdict.sentences if comparison.advice else ()
    yield from comparison.basis_notes
    yield from comparison.warnings


def _patient_stem(patient: Patient) -> str:
    return file_stem(patient.label, f"patient{patient.pk}")


def _plan_stem(row: Plan) -> str:
    plan = plan_stem(row.strategy, row.beam_count)
    return f"{_patient_stem(row.run.patient)}-run{row.run_id}-{plan}"
