from collections.abc import Iterable

from planning.models import Run
from planning.models.plan_job import PlanJob
from planning.views.polling import state_of


def progress_of(jobs: Iterable[Run | PlanJob]) -> str:
    """`state_of` for a part with progress bars: it changes with each per cent too."""
    pending = [job for job in jobs if job.is_pending]
    done_pct = sum(round(100 * job.fraction_done) for job in pending)
    return f"{state_of(pending)}-{done_pct}" if pending else ""
