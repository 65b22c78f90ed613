"""The work of `bao study`."""

import argparse
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from bao_site.cli import output
from bao_site.cli.reports.cohort import cohort_html
from bao_site.cli.reports.plan import plan_json
from bao_site.cli.runner import Outcome, Runner
from optimizer.analysis.cohort import METHOD, Cohort, study_cohort
from optimizer.analysis.cohort_grids import differences_grid, means_grid, patients_grid
from optimizer.analysis.recommendation.cohort import Recommended, recommend_cohort
from optimizer.errors import InputError
from optimizer.formats.arrays import fingerprint
from optimizer.formats.dataset import load_dataset, patient_names
from optimizer.formats.plan_folder import claim_folder, write_whole
from optimizer.formats.spreadsheets import cohort_csv, cohort_xlsx
from optimizer.model.constraints import Constraints
from optimizer.model.delivery import Technique
from optimizer.wording import counted, listing

_FILES = ("study.csv", "study.xlsx", "study.html")


@dataclass(frozen=True)
class _Patient:
    source: str
    name: str | None
    """Within the source; None where the source cannot be opened."""


def run_study(arguments: argparse.Namespace) -> int:
    runner = Runner.from_arguments(arguments)
    patients = _labelled([p for dataset in arguments.datasets for p in _patients(dataset)])
    out: Path | None = arguments.out
    if out:
        claim_folder(out, [*_FILES, *patients])
    outcomes, failures = _plan_all(runner, patients, out)
    if not outcomes:
        raise InputError(f"None of the {len(patients)} patients could be planned.")
    cohort = _cohort(outcomes, failures)
    shown = _cohort([outcome.as_shown() for outcome in outcomes], failures)
    description = _description(runner, outcomes)
    warnings = [f"{done.name}: {warning}" for done in outcomes for warning in done.warnings]
    if out:
        page = cohort_html(shown, description, warnings)
        contents = cohort_csv(cohort), cohort_xlsx(cohort), page
        for name, data in zip(_FILES, contents, strict=True):
            write_whole(out / name, data)
    if arguments.json:
        output.print_json(
            {
                "cases": [plan_json(outcome) for outcome in outcomes],
                "failures": [{"name": name, "error": error} for name, error in failures.items()],
                "cohort": asdict(cohort),
            }
        )
    else:
        headlines = [f"{done.name}: {done.verdict.headline}" for done in outcomes if done.verdict]
        output.print_report(_report(shown, [description, *headlines], warnings))
    return 1 if failures else 0


def _patients(dataset: str) -> list[_Patient]:
    """A folder with no patient of its own stands for the zips in it."""
    try:
        return [_Patient(dataset, name) for name in patient_names(dataset)]
    except InputError:
        zips = []
        with suppress(OSError):  # Loading it will say what is wrong.
            zips = sorted(Path(dataset).glob("[!.]*.[zZ][iI][pP]"))
        return [p for path in zips for p in _patients(str(path))] or [_Patient(dataset, None)]


def _labelled(patients: Sequence[_Patient]) -> dict[str, _Patient]:
    """By a name that is unique and can name a folder."""
    labelled: dict[str, _Patient] = {}
    for patient in patients:
        stem = re.sub(r"[/\\]", " ", patient.name or Path(patient.source).name).strip(". ")
        labels = (f"{stem} ({n})" if n > 1 else stem for n in range(1, len(patients) + 2))
        labelled[next(label for label in labels if label and label not in labelled)] = patient
    return labelled


def _plan_all(
    runner: Runner, patients: dict[str, _Patient], out: Path | None
) -> tuple[list[Outcome], dict[str, str]]:
    outcomes, failures = [], {}
    seen: dict[str, str] = {}
    for number, (label, patient) in enumerate(patients.items(), 1):
        try:
            dataset = load_dataset(patient.source, patient.name)
            case = replace(dataset.case, name=label)
            # A patient counted twice would make every interval too narrow.
            if (first := seen.setdefault(fingerprint(case), label)) != label:
                raise InputError(f"It is the same patient as {first}.")
            progress = f"{label} ({number} of {len(patients)})"
            outcomes.append(
                runner.plan(replace(dataset, case=case), out / label if out else None, progress)
            )
        except Exception as error:  # Whatever befalls one patient, the others go on.
            if len(patients) == 1:
                raise
            is_plain = isinstance(error, InputError)
            failures[label] = str(error) if is_plain else f"Planning failed with {error!r}."
            output.note(f"{label} is left out. {failures[label]}")
    return outcomes, failures


def _cohort(outcomes: Sequence[Outcome], failures: dict[str, str]) -> Cohort:
    verdicts = {o.name: Recommended(o.comparison.plans, o.verdict) for o in outcomes if o.verdict}
    if verdicts:
        return recommend_cohort(verdicts, failures)
    return study_cohort({done.name: done.comparison.plans for done in outcomes}, failures)


def _description(runner: Runner, outcomes: Sequence[Outcome]) -> str:
    settings = runner.settings
    protocols = dict.fromkeys(outcome.untuned.protocol.name for outcome in outcomes)
    beams = listing(map(str, sorted({count for _, count in settings.planned})))
    tuning = "tuned" if settings.tune_weights else "not tuned"
    return (
        f"{counted(len(outcomes), 'patient')}; protocol {listing(protocols)}, "
        f"{'at the same coverage' if settings.recommend else tuning}; "
        f"machine {runner.machine.name}; "
        f"{beams} beams; {settings.beamlet_mm:g} mm beamlets"
        f"{'' if settings.delivery == Technique.IDEAL else f'; {settings.delivery} delivery'}"
        f"{f'; up to {settings.couch_positions} couch positions' * settings.noncoplanar}"
        f"{'' if settings.constraints == Constraints() else '; constraints on the angles'}."
    )


def _report(cohort: Cohort, opening: Sequence[str], warnings: Sequence[str]) -> Iterator[str]:
    yield output.lines([*opening, *cohort.notes])
    yield output.grid(patients_grid(cohort, cohort.tables[0].rows[0]))
    yield cohort.meaning
    for table in cohort.tables:
        yield output.grid(means_grid(cohort, table))
        yield output.grid(differences_grid(cohort, table))
        yield output.lines(table.notes)
    yield METHOD
    yield output.lines(warnings, "Warning for ")
