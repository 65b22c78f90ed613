"""A recommendation as JSON, for commands and the API."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from types import MappingProxyType
from typing import Any

from optimizer.analysis.recommendation.findings import (
    MEAN,
    Contrast,
    CouchGain,
    OrganChange,
    Recommendation,
    Shifts,
)
from optimizer.analysis.recommendation.grids import STORED_DOSE_NOTE
from optimizer.analysis.recommendation.organs import known_values_gy
from optimizer.analysis.recommendation.tradeoff import Tradeoff
from optimizer.model.assessment import Assessment


def verdict_json(
    verdict: Recommendation, stored: Mapping[str, Assessment] = MappingProxyType({})
) -> dict[str, Any]:
    """`stored` holds the doses that came with the patient, by their names."""
    increase, worst = verdict.largest_increase, verdict.worst
    return {
        "baseline": verdict.baseline,
        "recommended": verdict.recommended,
        "is_clear_gain": verdict.is_clear_gain,
        "headline": verdict.headline,
        "text": verdict.text,
        "organs": _organs(verdict.organs),
        "worst_organ": _organ(worst) if worst else None,
        "largest_increase": asdict(increase) if increase else None,
        "complications": [asdict(each) for each in verdict.complications],
        "rivals": [_rival(rival) for rival in verdict.rivals],
        "couch": _couch(verdict.couch) if verdict.couch else None,
        "more_beams": [asdict(each) for each in verdict.more_beams],
        "stored_doses": [
            {"name": name, "note": STORED_DOSE_NOTE, "organs": _stored(verdict.organs, assessment)}
            for name, assessment in stored.items()
        ],
    }


def tradeoff_json(tradeoff: Tradeoff) -> dict[str, Any]:
    increase = tradeoff.largest_increase
    organs = (
        {
            "structure": organ.structure,
            "metric": organ.metric,
            "baseline_gy": organ.baseline_gy,
            "plan_gy": organ.recommended_gy,
        }
        for organ in tradeoff.organs
    )
    return {
        "text": tradeoff.text,
        "organs": list(organs),
        "targets": [asdict(target) for target in tradeoff.targets],
        "largest_increase": asdict(increase) if increase else None,
    }


def _organs(organs: Sequence[OrganChange]) -> list[dict[str, Any]]:
    """One entry a structure, with its mean beside it where that is not its metric."""
    means = {organ.structure: organ for organ in organs if organ.metric == MEAN}
    return [
        {
            **_organ(organ),
            "baseline_mean_gy": means[organ.structure].baseline_gy,
            "recommended_mean_gy": means[organ.structure].recommended_gy,
        }
        for organ in organs
        if organ.is_chief
    ]


def _organ(organ: OrganChange) -> dict[str, Any]:
    return {
        "structure": organ.structure,
        "name": organ.name,
        "metric": organ.metric,
        "baseline_gy": organ.baseline_gy,
        "recommended_gy": organ.recommended_gy,
        "is_steered": organ.is_steered,
        **_shifts(organ.shifts),
    }


def _shifts(shifts: Shifts) -> dict[str, Any]:
    return {
        "shifted_gain_gy": shifts.gain_gy,
        "shifted_standard_error_gy": shifts.standard_error_gy,
        "shifted_change_range_gy": shifts.range_gy,
    }


def _rival(rival: Contrast) -> dict[str, Any]:
    return {
        "plan": rival.plan,
        "is_clear_gain": rival.is_clear_gain,
        "reasons": [*rival.breaches, *rival.doubts],
        "change_gy": rival.change_gy,
        **_shifts(rival.shifts),
        "organs": _organs(rival.organs),
    }


def _couch(couch: CouchGain) -> dict[str, Any]:
    return {"coplanar": couch.coplanar, "text": couch.text, **_rival(couch.contrast)}


def _stored(organs: Sequence[OrganChange], assessment: Assessment) -> list[dict[str, Any]]:
    known_gy = known_values_gy(assessment)
    return [
        {"structure": o.structure, "metric": o.metric, "gy": known_gy.get((o.structure, o.metric))}
        for o in organs
        if o.is_chief
    ]
