"""Whether a failed goal is owed to an overlap of structures that want different doses."""

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.sampling import Samples, lies_in
from optimizer.model.case import Case
from optimizer.model.metrics import Metric, gy_per_unit
from optimizer.model.protocol import Goal, Intent, Protocol, Role
from optimizer.wording import listing


def explain_failure(goal: Goal, case: Case, intent: Intent, samples: Samples) -> str | None:
    """A sentence on the overlap that accounts for the failure, or None where none does.

    An upper limit is at odds with the prescriptions of targets, and a target's coverage with the
    limits of serial organs. The goal must still fail if the overlap went no further than that
    asks. Then the overlap accounts for it where it rules the goal out, however ideal the dose is
    elsewhere; or where it tips the balance, as the rest of the structure meets the goal.
    """
    is_upper = goal.relation == "<="
    opposing_gy, opposing_names = _opposing_doses(goal, case, intent, samples)
    inside = ~np.isnan(opposing_gy)
    if not opposing_names:
        return None
    metric = Metric.parse(goal.metric)
    prescription_gy = intent.protocol.prescription_gy(goal.region)
    doses_gy, shared_cc = samples.doses_gy, samples[inside].volume_cc

    def value(doses_gy: NDArray[np.floating]) -> float:
        return metric.value(doses_gy, samples.volumes_cc, prescription_gy)

    overlap = (
        f"{100 * shared_cc / samples.volume_cc:.1f} % of {intent.structure_names[goal.region]} "
        f"({shared_cc:.2f} cc) lies inside {listing(opposing_names, joint='or')}"
    )
    tempered_gy = (np.fmin if is_upper else np.fmax)(doses_gy, opposing_gy)
    if goal.is_met_by(value(tempered_gy)):
        return None
    ideal_gy = 0 if is_upper else max(prescription_gy, float(doses_gy.max()))
    at_best = value(np.where(inside, opposing_gy, ideal_gy))
    if not goal.is_met_by(at_best):
        cause = "the prescription" if is_upper else "the organ's limit"
        figure = f"{at_best:.1f} {metric.unit}"
        return f"{overlap}; with {cause} met there, {metric} is {figure} at best."
    apart = samples[~inside]
    if apart.volume_cc and goal.is_met_by(rest := apart.value(goal.metric, prescription_gy)):
        return f"{overlap}; the rest meets the goal, with {metric} {rest:.1f} {metric.unit}."
    return None


def _opposing_doses(
    goal: Goal, case: Case, intent: Intent, samples: Samples
) -> tuple[NDArray[np.float64], list[str]]:
    """The dose that an opposing structure asks for at each point, or NaN; and their names."""
    protocol = intent.protocol
    own_gy = protocol.region(goal.region).prescription_gy
    if goal.relation == "<=":
        wanted = {t.name: protocol.prescription_gy(t.name) for t in protocol.targets}
        wanted = {name: dose_gy for name, dose_gy in wanted.items() if dose_gy > (own_gy or 0)}
    else:
        wanted = {name: gy for name, gy in _serial_limits(protocol).items() if gy < (own_gy or 0)}
    opposing_gy = np.full(samples.doses_gy.size, np.nan)
    strictest = np.fmax if goal.relation == "<=" else np.fmin
    opposing_names = []
    for region, dose_gy in wanted.items():
        other = case.structure(intent.structure_names[region])
        if samples.volumes_cc[shared := lies_in(other, case.grid, samples.points_mm)].any():
            opposing_gy[shared] = strictest(opposing_gy[shared], dose_gy)
            opposing_names.append(other.name)
    return opposing_gy, opposing_names


def _serial_limits(protocol: Protocol) -> dict[str, float]:
    """Each serial organ's lowest limit on its maximum dose, in Gy."""
    limits: dict[str, float] = {}
    for goal in protocol.goals:
        metric = Metric.parse(goal.metric)
        is_serial = protocol.region(goal.region).role is Role.SERIAL
        if is_serial and goal.relation == "<=" and metric.is_maximum:
            limit_gy = goal.limit * gy_per_unit(metric.unit, protocol.prescription_gy(goal.region))
            limits[goal.region] = min(limit_gy, limits.get(goal.region, limit_gy))
    return limits
