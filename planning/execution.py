"""A run in the worker: the optimizer's comparison, with all that it reports written to the rows."""

from dataclasses import replace
from time import monotonic

from django.conf import settings

from optimizer.comparison import Observer, compare
from optimizer.formats.arrays import dump_delivery
from optimizer.formats.records import to_record
from optimizer.model.plan import Delivery, Plan
from optimizer.model.progress import Event
from optimizer.model.protocol import Intent
from planning.jobs import guarded, stored_file
from planning.models import Run, Status

CANCEL_CHECK_INTERVAL_S = 0.25


def execute(run: Run) -> None:
    """Do one attempt of a run; see `planning.jobs.attempt`."""
    comparison = compare(
        run.patient.load_case(),
        run.intent,
        run.settings,
        machine=run.machine.value,
        workers=settings.BAO_WORKERS,
        observer=Recorder(run),
    )
    with guarded(run) as row:
        row.tuning_s = comparison.tuning_s
        row.engine_warnings = list(comparison.warnings)
        if not comparison.cancelled:
            row.fraction_done = 1
        row.end(Status.CANCELLED if comparison.cancelled else Status.FINISHED)


class Recorder(Observer):
    def __init__(self, run: Run) -> None:
        self._run = run
        self._is_cancelled = False
        self._next_check_s = 0.0

    def on_event(self, event: Event) -> None:
        with guarded(self._run) as row:
            row.events.create(attempt=row.attempts, record=to_record(event))
            row.fraction_done = event.fraction_done
            row.save(update_fields=["fraction_done"])

    def on_intent(self, intent: Intent) -> None:
        with guarded(self._run) as row:
            row.shared_intent_record = to_record(intent)
            row.save(update_fields=["shared_intent_record"])

    def on_plan(self, plan: Plan, delivery: Delivery) -> None:
        beam_count = len(plan.gantry_deg)
        outline = replace(plan, assessment=replace(plan.assessment, structures=()))
        name = f"{plan.strategy}-{beam_count}.npz"
        with (
            stored_file(self._run, name, dump_delivery(delivery)) as path,
            guarded(self._run) as row,
        ):
            row.plans.create(
                strategy=plan.strategy,
                beam_count=beam_count,
                record=to_record(plan),
                outline_record=to_record(outline),
                delivery_file=path,
            )

    def is_cancelled(self) -> bool:
        if not self._is_cancelled and monotonic() >= self._next_check_s:
            with guarded(self._run) as row:
                self._is_cancelled = row.cancel_requested
            self._next_check_s = monotonic() + CANCEL_CHECK_INTERVAL_S
        return self._is_cancelled
