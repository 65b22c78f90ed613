"""What a reader must be told of a finished plan."""

from collections.abc import Iterable

from optimizer.model.machine import FIELD_RANGE_MM
from optimizer.model.plan import Fluence, Plan, PlanDose, SolverStop
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.wording import listing

_HOT_SPOT_PCT = 115


def plan_warnings(
    plan: Plan, plan_dose: PlanDose, intent: Intent, settings: Settings
) -> Iterable[str]:
    beams = "1 beam" if len(plan.gantry_deg) == 1 else f"{len(plan.gantry_deg)} beams"
    name = f"The {plan.strategy} plan with {beams}"
    if reason := settings.constraints.violation(plan.gantry_deg):
        yield f"{name} is not searched, and does not honour the constraints: {reason}."
    if plan.solver_stop is not SolverStop.CONVERGED:
        yield f"{name} had not converged when its iterations ran out."
    if plan.sparing and plan.sparing.unheld:
        yield f"{name} does not keep to the aim: {'; '.join(plan.sparing.unheld)}."
    given_deg = {field.gantry_deg for field in plan_dose.fields}
    if given_deg and (idle := [f"{deg:g}°" for deg in plan.gantry_deg if deg not in given_deg]):
        yield f"{name} gives no MU at gantry {listing(idle)}, so its RTPLAN has no such beam."
    if excess := _field_excess(plan_dose.fluences):
        yield f"{name} cannot be delivered from one isocentre: {excess}."
    hottest_gy = float(plan_dose.dose_gy.max())
    hottest_pct = 100 * hottest_gy / intent.protocol.top_gy
    if hottest_pct > _HOT_SPOT_PCT:
        yield (
            f"{name} has a hot spot of {hottest_gy:.1f} Gy, "
            f"{hottest_pct:.0f} % of the highest prescription."
        )


def _field_excess(fluences: Iterable[Fluence]) -> str | None:
    """In words, how the beam that reaches farthest from its axis passes a linac's largest field."""
    widest = max(fluences, key=lambda fluence: fluence.reach_mm)
    side_mm = FIELD_RANGE_MM[1]
    # A beamlet that the jaw cuts in half still counts as within the field.
    if widest.reach_mm <= side_mm / 2:
        return None
    length_mm, width_mm = (count * widest.beamlet_mm for count in widest.weights.shape)
    return (
        f"at gantry {widest.gantry_deg:g}° the targets need a field of {width_mm:g} × "
        f"{length_mm:g} mm that reaches {widest.reach_mm:g} mm from the axis, and a linac's "
        f"largest is {side_mm:g} × {side_mm:g} mm. Move the isocentre, or plan the targets apart"
    )
