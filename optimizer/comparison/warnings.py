"""What a reader must be told of a finished plan."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from optimizer.matching.head_organs import unspared_head_organs
from optimizer.model.direction import Direction
from optimizer.model.dose import DoseGrid
from optimizer.model.machine import FIELD_RANGE_MM
from optimizer.model.objection import Reason
from optimizer.model.plan import Fluence, Plan, PlanDose, SolverStop
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.screening.screen import DirectionScreen
from optimizer.wording import listing

_HOT_SPOT_PCT = 115


def plan_warnings(
    plan: Plan,
    plan_dose: PlanDose,
    intent: Intent,
    settings: Settings,
    screen: DirectionScreen,
) -> Iterable[str]:
    beams = "1 beam" if len(plan.gantry_deg) == 1 else f"{len(plan.gantry_deg)} beams"
    name = f"The {plan.strategy} plan with {beams}"
    if reason := settings.constraints.violation(plan.directions):
        yield f"{name} is not searched, and does not honour the constraints: {reason}."
    if plan.solver_stop is not SolverStop.CONVERGED:
        yield f"{name} had not converged when its iterations ran out."
    if plan.sparing and plan.sparing.unheld:
        yield f"{name} does not keep to the aim: {'; '.join(plan.sparing.unheld)}."
    yield from _direction_warnings(name, plan, plan_dose, intent, screen)
    given = {field.direction for field in plan_dose.fields}
    if given and (idle := [beam for beam in plan.directions if beam not in given]):
        yield f"{name} gives no MU at {_labels(idle)}, so its RTPLAN has no such beam."
    if excess := _field_excess(plan_dose.fluences):
        yield f"{name} cannot be delivered from one isocentre: {excess}."
    hottest_gy = float(plan_dose.dose_gy.max())
    hottest_pct = 100 * hottest_gy / intent.protocol.top_gy
    if hottest_pct > _HOT_SPOT_PCT:
        yield (
            f"{name} has a hot spot of {hottest_gy:.1f} Gy, "
            f"{hottest_pct:.0f} % of the highest prescription."
        )


def _direction_warnings(
    name: str, plan: Plan, plan_dose: PlanDose, intent: Intent, screen: DirectionScreen
) -> Iterator[str]:
    objected: dict[str, list[Direction]] = {}
    for beam in plan.directions:
        # At couch 0 the forbidden sectors stand for the metal, and have their own warning.
        found = (o for o in screen.objections(beam) if beam.couch_deg or o.reason != Reason.METAL)
        if text := "; ".join(objection.text for objection in found):
            objected.setdefault(text, []).append(beam)
    for text, beams in objected.items():
        yield f"{name} is not to be trusted at {_labels(beams)}: {text}."
    turned = [beam for beam in plan.directions if beam.couch_deg]
    if leaving := [beam for beam in turned if screen.leaves_scan(beam)]:
        exits_mm = np.concatenate([screen.exit_mm(beam) for beam in leaving])
        at_cut_gy = DoseGrid.on(plan_dose.grid, plan_dose.dose_gy).sample(exits_mm)[0]
        level = f", with up to {at_cut_gy.max():.1f} Gy at the cut" if at_cut_gy.size else ""
        yield (
            f"{name} sends dose out of the scan at {_labels(leaving)}{level}. What it gives to the "
            "body beyond is not computed, and is in no DVH."
        )
    undrawn, unspared = unspared_head_organs(screen.case, intent, on_aim=bool(plan.sparing))
    lacks = [f"no contour shows the {listing(undrawn, joint='or')}"] * bool(undrawn)
    lacks += [f"its weights were set without the {listing(unspared)}"] * bool(unspared)
    if lacks and (crossing := [beam for beam in turned if screen.crosses_head(beam)]):
        yield (
            f"{name} crosses the skull or the face at {_labels(crossing)}, and {listing(lacks)}. "
            "Nothing spares them; check the dose there."
        )


def _labels(beams: Sequence[Direction]) -> str:
    angles = "gantry/couch" if any(beam.couch_deg for beam in beams) else "gantry"
    return f"{angles} {listing(beam.label for beam in beams)}"


def _field_excess(fluences: Iterable[Fluence]) -> str | None:
    """In words, how the beam that reaches farthest from its axis passes a linac's largest field."""
    widest = max(fluences, key=lambda fluence: fluence.reach_mm)
    side_mm = FIELD_RANGE_MM[1]
    # A beamlet that the jaw cuts in half still counts as within the field.
    if widest.reach_mm <= side_mm / 2:
        return None
    length_mm, width_mm = (count * widest.beamlet_mm for count in widest.weights.shape)
    return (
        f"at {_labels([widest.direction])} the targets need a field of {width_mm:g} × "
        f"{length_mm:g} mm that reaches {widest.reach_mm:g} mm from the axis, and a linac's "
        f"largest is {side_mm:g} × {side_mm:g} mm. Move the isocentre, or plan the targets apart"
    )
