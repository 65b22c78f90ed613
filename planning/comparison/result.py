"""What a choice of plans and reference doses comes to."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from optimizer.analysis.assess import goal_spot_mm, spot_mm
from optimizer.analysis.display import snapped_mm
from optimizer.analysis.scorecard import (
    GoalRow,
    Score,
    goals_sentence,
    main_differences,
    scorecard,
)
from optimizer.analysis.shown import outside_organs, with_doubts_explained, with_goals_as_shown
from optimizer.analysis.structure_table import (
    PARTIAL_MEANING,
    Maximum,
    StructureRow,
    maximum,
    structure_rows,
)
from optimizer.analysis.tables import Pooling, Row, Table, dose_tables, plan_tables
from optimizer.analysis.verdict import Verdict, judge
from optimizer.anatomy.derived import with_derived
from optimizer.errors import InputError
from optimizer.figures.style import DoseScale
from optimizer.model.assessment import Assessment, StructureDose
from optimizer.model.case import Case, Point
from optimizer.model.constraints import Constraints
from optimizer.model.dose_model import mixed_models_note
from optimizer.model.plan import Plan as PlanValue
from optimizer.model.protocol import Role
from optimizer.model.settings import SEARCHES
from optimizer.wording import counted, listing
from planning.comparison.advice import Advice, advise
from planning.comparison.balance import Balance, balance_of
from planning.comparison.delivery import delivery_tables, dose_note
from planning.comparison.entries import Entry, entries_of, judges_alike
from planning.comparison.outcomes import what_if_verdict
from planning.comparison.selection import Selection, dose_model_of, key_of, objective_differences
from planning.comparison.setup_error import SetupChecks
from planning.models import Plan, Run
from planning.storage.cached import assessment_of, case_of, dose_of

_MIN = "Min[Gy]"
_EFFORT_ROWS = ("Goals met", "Evaluations", "Search time")


class Comparison:
    """All are judged by the goals of the newest run among them.

    `baseline` is an entry's key, and `beam_count` the count that the verdict is about.
    `for_programs` keeps the titles and sentences that the API and exported tables promise.
    """

    def __init__(
        self,
        selection: Selection,
        *,
        baseline: str = "",
        beam_count: int | None = None,
        for_programs: bool = False,
    ) -> None:
        self.selection = selection
        self.patient = selection.patient
        self.runs = selection.runs
        self.judging_run = selection.judging_run
        self.protocol, self.intent = selection.goals()
        self.beam_count = beam_count or self._usual_count()
        self.is_on_aim = any(run.settings.recommend for run in self.runs)
        self._for_programs = for_programs and not self.is_on_aim
        self.what_if = None if self._for_programs else selection.what_if
        advice, self._why_no_advice = self._advise()
        self.entries = entries_of(
            selection, self.intent, self.beam_count, advice, names_strategies=self._for_programs
        )
        self.outside = outside_organs(self.intent, self.patient.warnings)
        with_doubts = with_doubts_explained if for_programs else with_goals_as_shown
        self.entries = [
            replace(entry, assessment=with_doubts(entry.assessment, self.outside))
            for entry in self.entries
        ]
        stored = {entry.title: entry.assessment for entry in self.entries if not entry.plan}
        self.advice = replace(advice, stored=stored) if advice else None
        self.baseline = self.entry(baseline) if baseline else self._default_baseline()

    def entry(self, key: str) -> Entry:
        for entry in self.entries:
            if entry.key == key:
                return entry
        raise InputError("That plan or dose is not in this comparison.")

    @cached_property
    def case(self) -> Case:
        """With the structures that the goals derive."""
        return with_derived(case_of(self.patient), self.intent.derived)

    @cached_property
    def colours(self) -> dict[str, str]:
        """A set-up check is by its own run's goals, which may derive other structures."""
        intents = [self.intent, *(run.intent for run in self.runs)]
        return self.patient.colours({d.name: d for each in intents for d in each.derived}.values())

    @property
    def prescription_text(self) -> str:
        """By which all are judged. A run's MU rest on an assumed count where none was stated."""
        protocol, names = self.intent.protocol, self.intent.structure_names
        doses = (f"{names[t.name]} {t.prescription_gy:g}\u00a0Gy" for t in protocol.targets)
        courses = [_course(run) for run in self.runs] or [_fractions(protocol.fractions)]
        return f"{', '.join(doses)} · {' or '.join(dict.fromkeys(courses))}"

    @property
    def structures(self) -> tuple[StructureDose, ...]:
        return self.entries[0].assessment.structures

    @property
    def judged_structures(self) -> list[StructureDose]:
        """The targets and organs that the protocol knows, which figures show at first."""
        return [dose for dose in self.structures if dose.role not in (None, Role.BODY)]

    @property
    def dose_scale(self) -> DoseScale:
        protocol = self.intent.protocol
        return DoseScale.for_prescriptions(
            [protocol.prescription_gy(t.name) for t in protocol.targets]
        )

    @cached_property
    def verdict(self) -> Verdict:
        """The advice; else by the robust decrease where that ranks the plans, or by the goals."""
        if self.what_if:
            edit = what_if_verdict(*self.what_if)
            return replace(edit, best=edit.best and self.entry(key_of(self.what_if[1])).plan)
        if advice := self.advice:
            own = advice.verdict
            best = None if advice.is_kept else self.entry(key_of(advice.recommended)).plan
            return Verdict(own.headline, own.is_clear_gain, best, own.sentences[1:])
        if self.is_on_aim:
            return Verdict(f"No verdict: {self._why_no_advice}.")
        rivals = [row for row in self.selection.plan_rows if row.strategy != "equispaced"]
        is_whole_run = self._is_whole_run()
        is_lone_baseline = is_whole_run and len(self.entries) == 1
        if not (rivals or is_lone_baseline) or objective_differences(rivals):
            return Verdict(self.goals_sentence)
        lead = (rivals or self.selection.plan_rows)[:1]
        peers = {
            entry: entry.row.run.settings.constraints
            for entry in self.entries
            if isinstance(entry.row, Plan) and not objective_differences([*lead, entry.row])
        }
        # Each card names what its own run's constraints rule out, even where they are not shared.
        shared = set(peers.values())
        titles = {id(entry.plan): entry.title for entry in peers}
        verdict = judge(
            [entry.plan for entry in peers if entry.plan],
            shared.pop() if len(shared) == 1 else Constraints(),
            self.beam_count,
            title_of=lambda plan: titles[id(plan)],
            is_whole_run=is_whole_run,
        )
        assert verdict, "The lead is among its own peers."
        return verdict

    @cached_property
    def best(self) -> Entry | None:
        """The plan that the verdict's figures are about."""
        return next((e for e in self.entries if e.plan and e.plan is self.verdict.best), None)

    @cached_property
    def balance(self) -> Balance | None:
        """The gain and the cost in Gy behind a verdict. An advice has its own."""
        return None if self.advice else balance_of(self.entries, self.best, self.selection.what_if)

    @cached_property
    def challenger(self) -> Entry | None:
        """The one most worth setting against the baseline; None where that stands alone."""
        others = [entry for entry in self.entries if entry is not self.baseline]
        closest = self.advice.rivals[:1] if self.advice else []

        def rank(entry: Entry) -> tuple[int, ...]:
            return entry is self.best, entry.row in closest, entry.assessment.goals_met

        return max(others, key=rank, default=None)

    @cached_property
    def goals_sentence(self) -> str:
        return goals_sentence(self._titles, [entry.assessment for entry in self.entries])

    @cached_property
    def goal_rows(self) -> list[GoalRow]:
        assessments = [entry.assessment for entry in self.entries]
        untrusted = [n for n, each in enumerate(self.entries) if each.plan and each.plan.objections]
        return scorecard(self._titles, assessments, self.entries.index(self.baseline), untrusted)

    @property
    def main_differences(self) -> list[tuple[GoalRow, Score]]:
        if self.challenger is None:
            return []
        return main_differences(self.goal_rows, self.entries.index(self.challenger))

    @cached_property
    def structure_rows(self) -> list[StructureRow]:
        return structure_rows([self._with_minima(entry) for entry in self.entries])

    @property
    def partial_note(self) -> str:
        """For under `structure_rows`."""
        ranges = (each for row in self.structure_rows for each in row.ranges)
        notes = [PARTIAL_MEANING] * any(each.is_partial for each in ranges)
        return " ".join([*notes, *(f"{why}." for why in self.outside.values())])

    @property
    def maxima(self) -> list[tuple[Entry, Maximum]]:
        return [(entry, maximum(entry.assessment)) for entry in self.entries]

    @cached_property
    def setup_checks(self) -> SetupChecks:
        return SetupChecks(self.entries)

    @cached_property
    def has_one_objective(self) -> bool:
        """Only then may the plans' FMO values stand side by side."""
        return not objective_differences(self.selection.plan_rows)

    @property
    def basis_notes(self) -> list[str]:
        """What a reader must know about comparing these with one another."""
        models = {e.title: model for e in self.entries if (model := dose_model_of(e.row))}
        notes = [note] if (note := mixed_models_note(models)) else []
        if any(not judges_alike(run.intent, self.intent) for run in self.runs):
            notes.append(
                f"These plans were made for different goals. All are judged here by those of run "
                f"{max(run.pk for run in self.runs)}: {self.protocol}, version "
                f"{self.protocol.version}."
            )
        differences = objective_differences(self.selection.plan_rows)
        if differences and self.is_on_aim:
            notes.append(
                f"The plans differ in {listing(differences)}, so they were not held to the same "
                "coverage and limits. Less dose to an organ is then no gain."
            )
        elif differences:
            values = "FMO values" if self._for_programs else "penalties"
            notes.append(
                f"The plans differ in {listing(differences)}, so their {values} do not compare "
                "and are left out. Each decrease is against equispaced beams on that plan’s own "
                "objective."
            )
        return notes

    @property
    def warnings(self) -> list[str]:
        found = [warning for run in self.runs for warning in run.warnings]
        return list(dict.fromkeys(found or [*self.patient.warnings, *self.intent.warnings]))

    @cached_property
    def tables(self) -> list[Table]:
        """The paper's three tables. A reference dose had no search, so it is not in the first."""
        tables = list(dose_tables([e.assessment for e in self.entries], tuple(self._titles)))
        if plans := self.plans:
            search = plan_tables(list(plans.values()))[0]
            comparable = [row for row in search.rows if row.pooling is not Pooling.LIST]
            rows = search.rows if self.has_one_objective else tuple(comparable)
            if self.is_on_aim:
                rows = (*self._sparing_rows(), *(r for r in rows if r.label in _EFFORT_ROWS))
            tables.insert(0, replace(search, columns=tuple(plans), rows=rows))
        return tables

    @property
    def plans(self) -> dict[str, PlanValue]:
        """By title."""
        return {entry.title: entry.plan for entry in self.entries if entry.plan}

    @cached_property
    def delivery(self) -> list[Table]:
        return delivery_tables(self.plans)

    @property
    def dose_note(self) -> str:
        rows = [row for row in self.selection.plan_rows if row.value.delivery]
        is_calibrated = all(row.run.machine.value.calibration.is_confirmed for row in rows)
        return dose_note(self.plans, is_calibrated=is_calibrated) if self.plans else ""

    def spot(self, key: str, goal_place: int) -> dict[str, Any]:
        """The hot or cold spot of one entry, for the goal in this row of the scorecard."""
        row, goals = self.entry(key).row, self.intent.protocol.goals
        if not 0 <= goal_place < len(goals):
            raise InputError(f"There is no such goal among the {len(goals)}, numbered from 0.")
        goal = goals[goal_place]
        point_mm = goal_spot_mm(self.case, self.intent, dose_of(row), goal)
        return {"point_mm": point_mm, "is_hot": goal.relation == "<="}

    def hottest(self, key: str, structure_place: int) -> dict[str, Any]:
        """Like `spot`, for the structure in this row of `structure_rows`."""
        entry = self.entry(key)
        if not 0 <= structure_place < len(doses := entry.assessment.structures):
            raise InputError(f"There is no such structure among the {len(doses)}, numbered from 0.")
        name = doses[structure_place].structure
        point_mm = spot_mm(self.case, dose_of(entry.row), name, is_hot=True)
        return {"point_mm": point_mm, "is_hot": True}

    def slice_point_mm(self, wanted_mm: Point | None = None) -> Point:
        """The nearest voxel centre to the point; by default to the middle of the main target."""
        case = self.case
        target = case.structure(self.intent.structure_names[self.intent.protocol.targets[0].name])
        return snapped_mm(case, wanted_mm or target.centroid_mm(case.grid) or case.grid.origin_mm)

    @property
    def _titles(self) -> list[str]:
        return [entry.title for entry in self.entries]

    def _with_minima(self, entry: Entry) -> Assessment:
        """Release 0.1.0 stored none, so they are read from the dose. All else stays as stored."""
        own = entry.assessment
        if all(_MIN in dose.metrics for dose in own.structures):
            return own
        anew = assessment_of(self.patient, entry.row, self.intent).structures
        least_gy = {dose.structure: dose.metrics[_MIN] for dose in anew}
        doses = (
            replace(d, metrics=d.metrics | {_MIN: least_gy[d.structure]}) for d in own.structures
        )
        return replace(own, structures=tuple(doses))

    def _advise(self) -> tuple[Advice | None, str]:
        """The advice on these plans, or why there is none."""
        rows = self.selection.plan_rows
        if not self.is_on_aim or self.what_if:
            return None, ""
        if objective_differences(rows):
            return None, "these plans were not made on the same aim"
        run, *others = {run.origin or run for run in self.runs}
        if others:
            return None, "these plans are of several recommendations, and each has its own"
        what_ifs = [row for row in rows if row.run != run]
        advice = advise(run, [*run.plans.defer(None), *what_ifs])
        if advice is None:
            how = "is still going" if run.is_pending else "ended before its plans were made"
            return None, f"run {run.pk} {how}"
        # A part does not speak for the patient: the plan that was left out may be the best.
        if not set(rows).issuperset([advice.baseline, *advice.rivals]):
            return None, f"these are only some of the plans on which that of run {run.pk} rests"
        return advice, ""

    def _sparing_rows(self) -> Iterator[Row]:
        plans = self.plans.values()
        if self.has_one_objective:
            yield Row("Organs’ dose, by priority", "Gy", tuple(p.fmo_value for p in plans), 2)
        yield Row(
            "Far hot tissue",
            "cc",
            tuple(p.sparing.far_hot_cc if p.sparing else None for p in plans),
        )

    def _usual_count(self) -> int:
        rows = self.selection.plan_rows
        searched = [row for row in rows if row.strategy in SEARCHES]
        counts = Counter(row.beam_count for row in searched or rows)
        return max(counts, key=counts.__getitem__, default=0)

    def _default_baseline(self) -> Entry:
        """The advice's; else equispaced beams; else the clinic's own dose; else the first."""
        if self.advice:
            return self.entry(key_of(self.advice.baseline))
        if self.what_if:
            return self.entry(key_of(self.what_if[0]))

        def rank(entry: Entry) -> tuple[bool, ...]:
            row = entry.row
            if not isinstance(row, Plan):
                return False, True
            is_equispaced = row.strategy == "equispaced"
            return is_equispaced, is_equispaced and row.beam_count == self.beam_count

        return max(self.entries, key=rank)

    def _is_whole_run(self) -> bool:
        if len(self.runs) != 1:
            return False
        left_out = self.runs[0].plans.exclude(pk__in=[row.pk for row in self.selection.plan_rows])
        return not left_out.filter(beam_count=self.beam_count).exists()


def _course(run: Run) -> str:
    protocol = run.intent.protocol
    stated = run.settings.fractions or protocol.fractions
    if not stated and (sequencing := run.settings.sequencing(protocol)):
        return f"{_fractions(sequencing.fractions)} (assumed)"
    return _fractions(stated)


def _fractions(count: int | None) -> str:
    return counted(count, "fraction") if count else "fractions not stated"
