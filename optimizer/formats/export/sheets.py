"""One patient's fluence maps, DVHs, tables and goals for a spreadsheet. No value is rounded."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from optimizer.analysis.tables import ROBUST_MEANING, Row, Table, dose_tables
from optimizer.delivery.order import in_delivery_order
from optimizer.formats.spreadsheets import Cell, Sheet, csv_file, xlsx_file
from optimizer.model.assessment import Assessment
from optimizer.model.plan import Fluence, Plan
from optimizer.wording import RESEARCH_NOTICE

_FLUENCE_HEADER = "beam gantry_deg x_mm y_mm beamlet_mm weight couch_deg"
_DVH_HEADER = "plan structure dose_gy volume_pct volume_cc uncovered_pct"
_GOAL_HEADER = "plan structure region metric relation limit variation value unit outcome note"


def fluence_csv(fluences: Sequence[Fluence]) -> bytes:
    """A row for each beamlet, with its centre on the isocentre plane in the collimator's axes."""
    rows = (
        (
            beam,
            fluence.gantry_deg,
            (fluence.first_column + column) * fluence.beamlet_mm,
            (fluence.first_row + row) * fluence.beamlet_mm,
            fluence.beamlet_mm,
            float(str(weight)),  # The shortest number that is this float32.
            fluence.couch_deg,
        )
        for beam, fluence in enumerate(in_delivery_order(fluences), 1)
        for (row, column), weight in np.ndenumerate(fluence.weights)
    )
    return csv_file(_FLUENCE_HEADER.split(), rows)


@dataclass(frozen=True)
class ComparisonSheets:
    assessments: Mapping[str, Assessment]
    """By title, of the plans and then the reference doses."""
    plans: Mapping[str, Plan]
    """By title."""
    search_tables: Sequence[Table]
    """With a column for each plan."""
    notes: Sequence[str]

    def dvh_csv(self) -> bytes:
        """The cumulative DVHs, one below the other."""
        rows = (
            (
                title,
                dose.structure,
                step * dose.dvh.step_gy,
                volume_pct,
                volume_pct * dose.volume_cc / 100,
                dose.uncovered_pct,
            )
            for title, assessment in self.assessments.items()
            for dose in assessment.structures
            for step, volume_pct in enumerate(dose.dvh.volume_pct)
        )
        return csv_file(_DVH_HEADER.split(), rows)

    def goals_csv(self) -> bytes:
        return csv_file(_GOAL_HEADER.split(), self._goal_rows())

    def tables_csv(self) -> bytes:
        """The tables and their notes, one below the other."""
        titles = tuple(self.assessments)
        rows: list[tuple[Cell, ...]] = []
        for table in self._tables():
            for row in table.rows:
                values = dict(zip(table.columns, row.values, strict=True))
                rows.append((table.title, row.label, row.unit, *map(values.get, titles)))
        rows += [("Notes", note, None, *(None for _ in titles)) for note in self._notes()]
        return csv_file(("Table", "Metric", "Unit", *titles), rows)

    def tables_xlsx(self) -> bytes:
        """A sheet for the goals, one for each table and one for the notes."""
        sheets: list[Sheet] = [("Goals", _GOAL_HEADER.title().split(), self._goal_rows())]
        for table in self._tables():
            rows = [(row.label, row.unit, *row.values) for row in table.rows]
            sheets.append((table.title, ("Metric", "Unit", *table.columns), rows))
        return xlsx_file([*sheets, ("Notes", ["Note"], [[note] for note in self._notes()])])

    def _tables(self) -> Iterator[Table]:
        if self.plans:
            yield self._beam_table()
        yield from self.search_tables
        yield from dose_tables(list(self.assessments.values()), tuple(self.assessments))

    def _beam_table(self) -> Table:
        plans = self.plans.values()
        beams = enumerate(zip_longest(*(plan.gantry_deg for plan in plans)), 1)
        couches = zip_longest(*(plan.couch_deg for plan in plans))
        turned = [] if all(plan.is_coplanar for plan in plans) else list(enumerate(couches, 1))
        axes = zip("xyz", zip(*(plan.isocentre_mm for plan in plans), strict=True), strict=True)
        rows = (
            *(Row(f"Gantry angle {number}", "°", angles) for number, angles in beams),
            *(Row(f"Couch angle {number}", "°", angles) for number, angles in turned),
            *(Row(f"Isocentre {axis} (LPS)", "mm", places_mm) for axis, places_mm in axes),
        )
        return Table("Beams", tuple(self.plans), rows)

    def _notes(self) -> list[str]:
        definitions = (note for table in self._tables() for note in table.notes)
        is_on_aim = any(plan.sparing for plan in self.plans.values())
        return [*self.notes, *[ROBUST_MEANING] * (not is_on_aim), *definitions, RESEARCH_NOTICE]

    def _goal_rows(self) -> Iterator[tuple[Cell, ...]]:
        for title, assessment in self.assessments.items():
            for goal in assessment.goals:
                limits = goal.metric, goal.relation, goal.limit, goal.variation
                value = goal.value if goal.is_known else None
                verdict = value, goal.unit, str(goal.outcome), goal.explanation
                yield (title, goal.structure, goal.region, *limits, *verdict)
