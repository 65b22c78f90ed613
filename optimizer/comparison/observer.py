"""What a comparison tells its caller as it goes, and takes back to resume."""

from dataclasses import dataclass

from optimizer.model.plan import Plan, PlanDose
from optimizer.model.progress import Event
from optimizer.model.protocol import Intent
from optimizer.search.journal import Journal


class Observer:
    """Subclass this to follow a comparison. Its methods are called on the caller's thread."""

    def on_event(self, event: Event) -> None:
        """Progress."""

    def on_tuned(self, seconds: float) -> None:
        """The weights have been tuned, which took this long."""

    def on_intent(self, intent: Intent) -> None:
        """Once, before any search: the objective that all plans share, tuned if that was asked."""

    def on_preview(self, plan: Plan) -> None:
        """Each plan with its final doses, before the shifted grids, which take most of its time."""

    def on_warnings(self, warnings: tuple[str, ...]) -> None:
        """About the plan that `on_plan` is given next."""

    def on_plan(self, plan: Plan, plan_dose: PlanDose) -> None:
        """Each plan as it is finished."""

    def baselines(self, intent: Intent) -> dict[int, tuple[float, ...]]:  # noqa: ARG002
        """By beam count, the FMO values of equispaced beams: nominal, and then at each shift.

        Those that are given are not solved again, so they must be of this case, settings and
        intent. The comparison adds to the dictionary those that it solves.
        """
        return {}

    def is_cancelled(self) -> bool:
        """Asked many times a second."""
        return False

    def journal(self) -> Journal:
        """For the search that is about to begin. One that is kept lets the search resume."""
        return Journal()


@dataclass(frozen=True)
class Resume:
    """What an interrupted comparison of the same case and settings had told its observer."""

    intent: Intent
    tuning_s: float
    plans: tuple[Plan, ...]
