"""A plan under set-up error, as a job."""

from optimizer.comparison.setup_error import setup_error
from optimizer.model.setup_error import SetupError
from optimizer.search.lone_child import lone_child
from planning.models import SetupCheck
from planning.runs import plan_jobs


def execute(job: SetupCheck) -> None:
    plan_jobs.execute(job, _check)


def _check(job: SetupCheck, on_progress: plan_jobs.OnProgress) -> SetupError:
    """Each of its doses takes seconds, and Cancel is looked for between them."""
    plan, run = job.plan, job.plan.run
    with lone_child(lambda: None) as call:
        return setup_error(
            run.patient.load_case(),
            run.intent,
            run.settings,
            run.machine.value,
            plan.outline.isocentre_mm,
            plan.load_plan_dose().fluences,
            call=call,
            on_progress=on_progress,
        )
