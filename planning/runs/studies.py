"""Cohort studies: who sees them, how they start and stop, and what they come to."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Prefetch, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from optimizer.analysis.cohort import Cohort, study_cohort
from optimizer.analysis.recommendation.cohort import Recommended, recommend_cohort
from optimizer.errors import InputError
from optimizer.formats.arrays import fingerprint
from optimizer.formats.records import to_record
from optimizer.formats.spreadsheets import cohort_csv, cohort_xlsx
from optimizer.model.dose_model import mixed_models_note
from optimizer.model.plan import Plan as PlanValue
from optimizer.model.settings import Settings
from optimizer.wording import counted, listing
from planning import access, audit
from planning.comparison.advice import advise
from planning.jobs import lifecycle
from planning.models import (
    Machine,
    Patient,
    Plan,
    Protocol,
    Right,
    Run,
    Status,
    Study,
    StudyMember,
    Team,
)
from planning.models.search import holding_words
from planning.runs import queueing
from planning.storage.small_files import attachment, file_stem

EXPORTS = {"csv": cohort_csv, "xlsx": cohort_xlsx}
# It names no label, as the sentence would outlive that patient's deletion.
TWICE = "It has the same data as another patient of this study, and would count twice."


def visible(request: HttpRequest, search: str = "") -> QuerySet[Study]:
    """The studies of the reader's teams, each with only the members whom the reader may see."""
    members = StudyMember.objects.filter(patient__in=access.patients(request))
    return (
        holding_words(Study.objects.filter(team__in=access.teams(request)), "name", search)
        .select_related("team", "protocol", "machine", "created_by")
        .prefetch_related(Prefetch("members", members.select_related("patient", "run__patient")))
    )


def get_study(request: HttpRequest, study_id: int, right: Right = Right.VIEW) -> Study:
    study = get_object_or_404(visible(request), pk=study_id)
    access.require(request, right, study.team)
    return study


def candidates(request: HttpRequest, team: Team) -> QuerySet[Patient]:
    """A patient whom another team has shared stays out, as the share may end before the study."""
    return access.patients(request, Right.PLAN).filter(team=team).order_by("id")


def start_study(
    team: Team,
    patients: Sequence[Patient],
    settings: Settings,
    *,
    user: User | None,
    name: str = "",
    protocol: Protocol | None = None,
    machine: Machine | None = None,
    margin_mm: float = 0.0,
) -> Study:
    """Queue a run for each patient. One who cannot be planned stays listed, with the reason.

    Raises InputError, and stores nothing, if none can be planned or the runs would be too many.
    """
    _check(team, patients, settings, protocol)
    settings = replace(settings, more_beams=False)  # no table of a study shows them
    study = Study(
        team=team,
        name=name,
        protocol=protocol,
        machine=machine or Machine.default(),
        settings_record=to_record(settings),
        created_by=user,
    )
    members = _members(study, patients, margin_mm)
    drafts = [member.run for member in members if member.run]
    if not drafts:
        first = members[0]
        raise InputError(f"No patient can be planned. {first.patient}: {first.refusal}")
    with transaction.atomic():
        queueing.claim_room(team, len(drafts))
        study.save()
        Run.objects.bulk_create(drafts)
        StudyMember.objects.bulk_create(members)
        for run in drafts:
            lifecycle.enqueue(run)
    return study


def _check(
    team: Team, patients: Sequence[Patient], settings: Settings, protocol: Protocol | None
) -> None:
    if not patients:
        raise InputError("Choose at least one patient.")
    if any(patient.team_id != team.pk for patient in patients):
        raise InputError("A study takes only patients of its own team.")
    if settings.clinic_deg:
        raise InputError("A study takes no clinic's angles, as each patient has their own.")
    if settings.isocentre_mm:
        raise InputError("A study takes no isocentre, as each patient has their own.")
    if protocol:
        queueing.check_protocol(protocol, team.pk)


def _members(study: Study, patients: Sequence[Patient], margin_mm: float) -> list[StudyMember]:
    members, planned = [], set()
    for patient in dict.fromkeys(patients):
        member = StudyMember(study=study, patient=patient)
        members.append(member)
        # Renamed structures or new UIDs make another patient of the same anatomy.
        anatomy = fingerprint(patient.load_case())
        if anatomy in planned:
            member.refusal = TWICE
            continue
        try:
            member.run = queueing.draft_run(
                patient,
                study.settings,
                study.created_by,
                study.protocol,
                study.machine,
                margin_mm=margin_mm,
            )
            planned.add(anatomy)
        except InputError as error:
            member.refusal = str(error)
    return members


def cancel_study(request: HttpRequest, study_id: int) -> Study:
    """Patients who are finished keep their plans, and make up the result."""
    study = get_study(request, study_id)
    access.require_to_cancel(request, study, study.team)
    if study.is_pending:
        audit.record(request, audit.Action.RUN, study.team, f"Cancelled study {study.pk}")
    # The last first, or a worker that is set free would take the next in line.
    for run in reversed(study.runs):
        if run.is_pending:
            queueing.cancel_run(run)
    return get_study(request, study_id)


def record(request: HttpRequest, action: audit.Action, study: Study) -> None:
    """A start or an export is in each patient's trail too; views would flood it."""
    audit.record(request, action, study.team, f"Study {study.pk}")
    if action != audit.Action.VIEW:
        for patient in Patient.objects.filter(pk__in=study.members.values("patient")):
            audit.record(request, action, patient, f"In study {study.pk}")


def labelled(study: Study) -> dict[str, StudyMember]:
    """Patients who share a label are told apart by their ids."""
    members = study.members.all()
    counts = Counter(str(member) for member in members)
    is_plain = max(counts.values(), default=1) == 1
    return {
        str(member) if is_plain else f"{member} (patient {member.patient_id})": member
        for member in members
    }


def cohort_of(study: Study, *, for_programs: bool = True) -> Cohort:
    """Of the patients whose runs finished. Raises InputError while there is no result.

    A page counts the goals that each patient's own page shows as met.
    """
    if study.is_pending:
        raise InputError("The study is still going; wait for it, or cancel it for those finished.")
    plans: dict[int, list[Plan]] = {
        run.pk: [] for run in study.runs if run.status == Status.FINISHED
    }
    if not plans and study.deleted_count:
        raise InputError("No planned patient is left in this study after a deletion.")
    if not plans:
        raise InputError("No patient of this study was planned to the end, so it has no result.")
    runs_by_id = {run.pk: run for run in study.runs}
    for row in Plan.objects.filter(run__in=list(plans)).defer(None):
        row.run = runs_by_id[row.run_id]  # which its value asks for, at a query each
        plans[row.run_id].append(row)
    finished, failures = {}, {}
    for label, member in labelled(study).items():
        if member.run and member.run.pk in plans:
            finished[label] = plans[member.run.pk]
        else:
            failures[label] = member.error or "Its run was cancelled."
    values = {
        label: [row.value if for_programs else row.run.for_pages(row.value) for row in rows]
        for label, rows in finished.items()
    }
    if study.settings.recommend:
        verdicts = {label: _recommended(rows, values[label]) for label, rows in finished.items()}
        cohort = recommend_cohort(verdicts, failures)
    else:
        cohort = study_cohort(values, failures)
    models = {
        label if len({row.value.dose_model for row in rows}) == 1 else f"{label} ({row.title})": (
            row.value.dose_model
        )
        for label, rows in finished.items()
        for row in rows
    }
    if mixed := mixed_models_note(models):
        cohort = replace(cohort, notes=(mixed, *cohort.notes))
    members = labelled(study)
    if marked := [label for label in finished if members[label].patient.needs_reimport]:
        doubt = f"An earlier release may have misread {listing(marked)}; import them again."
        cohort = replace(cohort, notes=(doubt, *cohort.notes))
    if study.deleted_count:
        gone = f"The figures leave out {counted(study.deleted_count, 'patient')}, deleted since."
        return replace(cohort, notes=(gone, *cohort.notes))
    return cohort


def _recommended(rows: list[Plan], values: list[PlanValue]) -> Recommended:
    advice = advise(rows[0].run, rows)
    assert advice, "A finished run has its baseline."
    return Recommended(values, advice.verdict)


def export(request: HttpRequest, study: Study, kind: str) -> HttpResponse:
    """`kind` is one of `EXPORTS`."""
    data = EXPORTS[kind](cohort_of(study))
    record(request, audit.Action.EXPORT, study)
    return attachment(f"{file_stem(str(study), 'study')}.{kind}", data)
