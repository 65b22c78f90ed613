"""A run in the worker: the optimizer's comparison, with all that it reports written to the rows."""

from time import monotonic

from django.conf import settings

from optimizer.comparison import Observer, Resume, compare
from optimizer.formats.arrays import dump_plan_dose
from optimizer.formats.records import to_record
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.progress import Event
from optimizer.model.protocol import Intent
from optimizer.search.journal import Journal
from planning.jobs.lifecycle import SupersededError, guarded, held, stored_file
from planning.models import Baseline, Preview, Run, Status
from planning.models.run import outline_of

CANCEL_CHECK_INTERVAL_S = 0.25


def execute(run: Run) -> None:
    """Do one attempt of a run; see `planning.jobs.lifecycle.attempt`."""
    run.check_aim_is_current()
    resume = None
    if intent := run.shared_intent:
        resume = Resume(
            intent, run.tuning_s or 0, tuple(row.value for row in run.plans.defer(None))
        )
    comparison = compare(
        run.patient.load_case(),
        run.intent,
        run.settings,
        machine=run.machine.value,
        workers=settings.BAO_WORKERS,
        observer=Recorder(run),
        resume=resume,
    )
    with guarded(run) as row:
        row.tuning_s = comparison.tuning_s
        if not comparison.cancelled:
            row.fraction_done = 1
        row.end(Status.CANCELLED if comparison.cancelled else Status.FINISHED)


class Recorder(Observer):
    def __init__(self, run: Run) -> None:
        self._run = run
        self._is_cancelled = False
        self._next_check_s = 0.0
        self._baselines: dict[int, tuple[float, ...]] = {}
        self._stored_counts: set[int] = set()
        self._warnings: tuple[str, ...] = ()

    def on_event(self, event: Event) -> None:
        with guarded(self._run) as row:
            row.events.create(attempt=row.attempts, record=to_record(event))
            row.fraction_done = max(row.fraction_done, event.fraction_done)
            row.save(update_fields=["fraction_done"])

    def on_tuned(self, seconds: float) -> None:
        held(self._run).update(tuning_s=seconds)

    def on_intent(self, intent: Intent) -> None:
        with guarded(self._run) as row:
            row.shared_intent_record = to_record(intent)
            row.save(update_fields=["shared_intent_record"])

    def on_preview(self, plan: Plan) -> None:
        if self._run.settings.strategies == ("manual",):  # as a what-if plan's are
            with guarded(self._run) as row:
                Preview.objects.update_or_create(run=row, defaults={"record": to_record(plan)})
                row.fraction_done = (row.fraction_done + 1) / 2  # which renews the page
                row.save(update_fields=["fraction_done"])

    def on_warnings(self, warnings: tuple[str, ...]) -> None:
        self._warnings = warnings

    def on_plan(self, plan: Plan, plan_dose: PlanDose) -> None:
        beam_count = len(plan.gantry_deg)
        name = f"{plan.strategy}-{beam_count}.npz"
        with (
            stored_file(self._run, name, dump_plan_dose(plan_dose)) as path,
            guarded(self._run) as row,
        ):
            row.plans.create(
                strategy=plan.strategy,
                beam_count=beam_count,
                record=to_record(plan),
                outline_record=to_record(outline_of(plan)),
                delivery_file=path,
            )
            self._store_baselines(row)
            Preview.objects.filter(run=row).delete()
            row.checkpoints.all().delete()
            row.engine_warnings += self._warnings
            row.save(update_fields=["engine_warnings"])

    def baselines(self, intent: Intent) -> dict[int, tuple[float, ...]]:
        self._baselines = Baseline.known_for(self._run, intent)
        self._stored_counts = set(self._baselines)
        return self._baselines

    def _store_baselines(self, row: Run) -> None:
        for count in self._baselines.keys() - self._stored_counts:
            values = self._baselines[count]
            row.baselines.create(code_digest=row.code_digest, beam_count=count, fmo_values=values)
            self._stored_counts.add(count)

    def journal(self) -> Journal:
        pages = self._run.checkpoints.values_list("page", flat=True).iterator(chunk_size=16)
        return Journal(map(bytes, pages), self._write_checkpoint)

    def _write_checkpoint(self, page: bytes) -> None:
        with guarded(self._run) as row:
            row.checkpoints.create(page=page)

    def is_cancelled(self) -> bool:
        if not self._is_cancelled and monotonic() >= self._next_check_s:
            # Not through `guarded`, which counts as progress: a hung pool asks this too.
            requested = held(self._run).values_list("cancel_requested", flat=True).first()
            if requested is None:
                raise SupersededError
            self._is_cancelled = requested
            self._next_check_s = monotonic() + CANCEL_CHECK_INTERVAL_S
        return self._is_cancelled
