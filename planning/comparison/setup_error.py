"""The set-up checks of a comparison's plans, as the page and the report both show them."""

from collections.abc import Sequence
from functools import cached_property

from optimizer.analysis import setup_error as words
from optimizer.model.setup_error import SetupError
from planning.comparison.entries import Entry
from planning.models import Plan, SetupCheck


class SetupChecks:
    """Each plan is judged by its own run's goals. A reference dose has no beams to shift."""

    method = words.METHOD
    why_no_ptv = words.WHY_NO_PTV
    other_organs = words.OTHER_ORGANS

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.rows = {entry: entry.row for entry in entries if isinstance(entry.row, Plan)}
        jobs = {job.plan_id: job for job in SetupCheck.objects.filter(plan__in=self.rows.values())}
        self.jobs = {entry: jobs[row.pk] for entry, row in self.rows.items() if row.pk in jobs}

    @property
    def pending(self) -> list[SetupCheck]:
        return [job for job in self.jobs.values() if job.is_pending]

    @property
    def unfinished(self) -> list[tuple[Entry, SetupCheck | None]]:
        return [(entry, self.jobs.get(entry)) for entry in self.rows if entry not in self.results]

    @cached_property
    def results(self) -> dict[Entry, SetupError]:
        return {entry: job.value for entry, job in self.jobs.items() if job.value}

    @property
    def summaries(self) -> list[tuple[Entry, str]]:
        return [(entry, words.summary(found)) for entry, found in self.results.items()]

    @cached_property
    def worst_rows(self) -> list[words.WorstRow]:
        return words.worst_rows(self._by_title)

    @property
    def notes(self) -> list[str]:
        planned_by = {entry.title: row.value.dose_model for entry, row in self.rows.items()}
        return words.notes(self._by_title, planned_by)

    @property
    def _by_title(self) -> dict[str, SetupError]:
        return {entry.title: found for entry, found in self.results.items()}
