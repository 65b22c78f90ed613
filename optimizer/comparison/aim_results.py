"""A dose against an aim: its values on whole structures, and what it keeps and breaks."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.distances import distance_mm
from optimizer.analysis.sampling import Samples, sample_structure
from optimizer.fmo.aim_problem import Values, value_gy
from optimizer.fmo.fitting import keeps_fall_off
from optimizer.fmo.holds import MATCHED, is_missed, margin_gy, prices, tolerance_gy
from optimizer.model.aim import (
    FAR_MM,
    FAR_SHARE,
    GEUD,
    SAME_COVERAGE_GY,
    Aim,
    Hold,
    is_better_coverage,
)
from optimizer.model.case import Case, Grid
from optimizer.model.dose import DoseGrid
from optimizer.model.protocol import Intent, Protocol
from optimizer.screening.cuts import Cut
from optimizer.wording import counted


def measured(
    case: Case, intent: Intent, dose_gy: NDArray[np.float32], metrics: Iterable[tuple[str, str]]
) -> Values:
    """As the goals are judged."""
    dose = DoseGrid.on(case.grid, dose_gy.view(), case.body.mask(case.grid))
    sampled: dict[str, Samples] = {}
    values = {}
    for region, metric in metrics:
        if region not in sampled:
            structure = case.structure(intent.structure_names[region])
            sampled[region] = sample_structure(structure, case.grid, dose)
        own = sampled[region]
        values[region, metric] = value_gy(
            intent.protocol, region, metric, own.doses_gy, own.volumes_cc
        )
    return values


def organ_dose_gy(protocol: Protocol, values_gy: Values) -> float:
    """What an aim lowers: the organs' mean doses or gEUDs, averaged by their priorities."""
    priced = prices(protocol)
    doses_gy = [values_gy.get((name, GEUD), values_gy[name, "Mean[Gy]"]) for name in priced]
    return float(np.average(doses_gy, weights=list(priced.values())))


def far_hot_cc(case: Case, intent: Intent, dose_gy: NDArray[np.float32]) -> float:
    names = (intent.structure_names[target.name] for target in intent.protocol.targets)
    targets = np.unique(np.concatenate([case.structure(name).most_voxels for name in names]))
    hot = np.flatnonzero(dose_gy > FAR_SHARE * intent.protocol.top_gy)
    is_far = distance_mm(case.grid, targets, hot, FAR_MM) > FAR_MM
    return int(is_far.sum()) * case.grid.voxel_cc


def half_dose_cc(
    grid: Grid, cuts: Iterable[Cut], top_gy: float, dose_gy: NDArray[np.float32]
) -> float | None:
    """None where the isodose reaches a cut, where its volume would flatter the plan."""
    is_within = dose_gy >= top_gy / 2
    for cut in cuts:
        x, y, z = np.rint((cut.face_mm - grid.origin_mm) / grid.spacing_mm).astype(np.intp).T
        if is_within[z, y, x].any():
            return None
    return int(is_within.sum()) * grid.voxel_cc


def is_fit_true(
    protocol: Protocol, used: Sequence[Hold], right: Sequence[Hold], values_gy: Values
) -> bool:
    """Whether each hold is kept closely, or else was fitted with the right bias already."""
    for old, new in zip(used, right, strict=True):
        near_gy = tolerance_gy(old.control, protocol)
        error_gy = old.shortfall_gy(values_gy[old.region, old.metric])
        is_kept = (abs(error_gy) if _is_matched(old) else error_gy) <= 1.8 * near_gy
        if not is_kept and abs(old.bias_gy - new.bias_gy) > 0.7 * near_gy:
            return False
    return True


def is_coverage_held(aim: Aim, values_gy: Values) -> bool:
    return not any(_is_off(hold, values_gy) for hold in aim.holds if _is_matched(hold))


def breaches(intent: Intent, aim: Aim, values_gy: Values, fall_off: float) -> Iterator[str]:
    """In words, what a plan does not keep of the aim."""
    protocol = intent.protocol
    for hold in aim.holds:
        value_gy = values_gy[hold.region, hold.metric]
        if _is_matched(hold):
            if _is_off(hold, values_gy):
                stated = _stated(intent, hold, value_gy)
                yield f"{stated}, not the baseline's {hold.level_gy:.1f} Gy"
        elif is_missed(hold, value_gy, protocol):
            yield f"{_stated(intent, hold, value_gy)}, past {_limit_gy(hold, protocol):.1f} Gy"
    if not keeps_fall_off(fall_off, aim.fall_off, protocol):
        yield "its dose falls off more slowly around the targets than the baseline's"


def unreached(
    intent: Intent, asked: Sequence[Hold], values_gy: Values, beam_count: int
) -> Iterator[str]:
    for hold in asked:
        if is_missed(hold, value_gy := values_gy[hold.region, hold.metric], intent.protocol):
            wanted = (
                f"the usual {hold.level_gy:.1f} Gy"
                if hold.goal is None
                else f"the goal of {_limit_gy(hold, intent.protocol):.1f} Gy"
            )
            yield (
                f"With {counted(beam_count, 'equispaced beam')}, {_stated(intent, hold, value_gy)} "
                f"and misses {wanted}. The other plans are held to what those beams reach."
            )


def _is_matched(hold: Hold) -> bool:
    return hold.goal is None and MATCHED.get(hold.control) == hold.metric


def _is_off(hold: Hold, values_gy: Values) -> bool:
    off_gy = values_gy[hold.region, hold.metric] - hold.level_gy
    is_same = abs(off_gy) <= SAME_COVERAGE_GY[hold.metric]
    return not (is_same or is_better_coverage(hold.metric, off_gy))


def _limit_gy(hold: Hold, protocol: Protocol) -> float:
    return hold.level_gy - hold.control.sign * margin_gy(hold.control, protocol)


def _stated(intent: Intent, hold: Hold, value_gy: float) -> str:
    metric = hold.metric.removesuffix("[Gy]")
    return f"{intent.structure_names[hold.region]} {metric} is {value_gy:.1f} Gy"
