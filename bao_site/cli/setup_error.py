"""`--setup-error` of the planning commands."""

import json
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from bao_site.cli import output
from bao_site.cli.reports.plan import titles
from bao_site.cli.runner import Outcome
from optimizer.analysis import setup_error as words
from optimizer.comparison.setup_error import setup_error
from optimizer.formats.export.dicom import plan_stem
from optimizer.formats.plan_folder import claim_folder, write_whole
from optimizer.formats.records import to_record
from optimizer.model.case import Case
from optimizer.model.plan import Fluence, Plan, PlanDose
from optimizer.model.settings import Settings
from optimizer.model.setup_error import SetupError

_FILE_END = ".setup-error.json"


class SetupChecks:
    def __init__(self) -> None:
        self._made: list[tuple[Plan, tuple[Fluence, ...]]] = []
        self._found: list[tuple[Plan, SetupError]] = []

    def claim(self, out: Path, settings: Settings) -> None:
        claim_folder(out, (plan_stem(*each) + _FILE_END for each in settings.judged))

    def keep(self, plan: Plan, plan_dose: PlanDose) -> None:
        self._made.append((plan, plan_dose.fluences))

    def run(self, case: Case, outcome: Outcome, out: Path | None) -> None:
        """For the plans on which the verdict rests, not those that show what more beams give."""
        basis = case, outcome.comparison.intent, outcome.settings, outcome.machine
        judged = self._made[: len(outcome.settings.judged)]
        for plan, fluences in tqdm(judged, "Set-up error", leave=False, unit="plan"):
            found = setup_error(*basis, plan.isocentre_mm, fluences)
            self._found.append((plan, found))
            if out:
                data = json.dumps(to_record(found), allow_nan=False).encode()
                write_whole(out / (_stem(plan) + _FILE_END), data)

    def json(self) -> dict[str, object]:
        """The keys to add to the command's own."""
        each = {_stem(p): words.setup_error_json(found, p.dose_model) for p, found in self._found}
        return {"setup_error": each} if each else {}

    def report(self) -> Iterator[str]:
        if not self._found:
            return
        plans = [plan for plan, _ in self._found]
        checks = dict(zip(titles(plans), (found for _, found in self._found), strict=True))
        yield f"Set-up error. {words.METHOD} {words.WHY_NO_PTV}"
        yield output.lines(f"{title}: {words.summary(found)}" for title, found in checks.items())
        rows = words.worst_rows(checks)
        for heading, is_judged in (("Goal, at worst", True), (words.OTHER_ORGANS, False)):
            cells = (
                [f"{row.structure} {row.limit_text}", *(c.text if c else "–" for c in row.cases)]
                for row in rows
                if row.goal.is_judged == is_judged
            )
            yield output.table([heading, *checks], cells)
        planned_by = {title: plan.dose_model for title, plan in zip(checks, plans, strict=True)}
        yield output.lines(words.notes(checks, planned_by))


def _stem(plan: Plan) -> str:
    return plan_stem(plan.strategy, len(plan.gantry_deg))
