"""Which organs are reported, by which metrics, and under which names."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

from optimizer.analysis.recommendation.findings import MAX, MEAN, OrganChange, Shifts
from optimizer.anatomy.names import is_target_like, propose
from optimizer.model.aim import GEUD, OrganDose, Sparing
from optimizer.model.assessment import Assessment, StructureDose
from optimizer.model.case import BODY
from optimizer.model.metrics import Metric
from optimizer.model.plan import Plan
from optimizer.model.protocol import Role

_SIDES = {"L": "left", "R": "right"}
_PLAIN = {
    "A_Aorta": "aorta",
    "Bag_Bowel": "bowel bag",
    "Bone_Mandible": "mandible",
    "Bowel_Small": "small bowel",
    "BrachialPlex": "brachial plexus",
    "Canal_Anal": "anal canal",
    "Cavity_Oral": "oral cavity",
    "Colon_Sigmoid": "sigmoid colon",
    "Femur_Head": "femoral head",
    "Glnd_Submand": "submandibular gland",
    "Glnd_Thyroid": "thyroid",
    "Musc_Constrict": "pharyngeal constrictors",
    "OpticNrv": "optic nerve",
}
"""Where the standard name, with its words set apart, is not what a clinician says."""
LUNGS_LESS_GTV = "lungs less the GTV"


@dataclass(frozen=True)
class Organ:
    dose: StructureDose
    name: str
    is_serial: bool
    is_capped: bool
    """Whether only its hottest part is judged, as a serial organ's or the mandible's is."""


def plain_name(name: str) -> str | None:
    """As in "left parotid"; None for a name that is not known."""
    if parts := re.fullmatch(r"(.+?)\s*[-−]\s*GTV\w*", name, re.IGNORECASE):
        return LUNGS_LESS_GTV if propose(parts[1]).name == "Lungs" else None
    proposal = propose(name)
    if not proposal.name or proposal.role is Role.TARGET:
        return None
    stem = re.sub(r"_[LR]$", "", proposal.name)
    plain = _PLAIN.get(stem) or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem).lower()
    return plain if stem == proposal.name else f"{_SIDES[proposal.name[-1]]} {plain}"


def reported_organs(plan: Plan) -> list[Organ]:
    """The protocol's, and whatever else is drawn that is no target, outline or planning aid."""
    lowered = {organ.structure for organ in _lowered(plan)}
    doses = [d for d in plan.assessment.structures if d.structure in lowered or _is_organ(d)]
    names = [plain_name(dose.region or dose.structure) or dose.structure for dose in doses]
    organs = []
    for dose, name in zip(doses, names, strict=True):
        is_serial = (dose.role or propose(dose.structure).role) is Role.SERIAL
        is_namesake = dose.region is None and names.count(name) > 1
        is_capped = is_serial or _is_only_capped(dose, plan.assessment)
        organs.append(Organ(dose, dose.structure if is_namesake else name, is_serial, is_capped))
    return organs


def organ_changes(baseline: Plan, plan: Plan, outside: Container[str]) -> tuple[OrganChange, ...]:
    """Plans on a penalty have no gEUD, and no shifts.

    `outside` holds the organs that lie partly outside the scanned patient.
    """
    old, new = baseline.sparing, plan.sparing
    old_gy, new_gy = organ_values_gy(baseline), organ_values_gy(plan)
    old_shifts, new_shifts = (
        {(organ.structure, organ.metric): organ.shifts_gy for organ in _lowered(each)}
        for each in (baseline, plan)
    )
    return tuple(
        OrganChange(
            structure=organ.dose.structure,
            name=organ.name,
            metric=metric,
            baseline_gy=old_gy[key],
            recommended_gy=new_gy[key],
            shifts=paired(old_shifts.get(key, ()), new_shifts.get(key, ()), old, new),
            is_chief=metric == (MAX if organ.is_serial else MEAN),
            is_steered=organ.dose.region is not None,
            is_whole=not (organ.dose.uncovered_pct or organ.dose.structure in outside),
        )
        for organ in reported_organs(baseline)
        for metric in _metrics(organ)
        if (key := (organ.dose.structure, metric)) in old_gy and key in new_gy
    )


def paired(
    old_gy: tuple[float, ...], new_gy: tuple[float, ...], old: Sparing | None, new: Sparing | None
) -> Shifts:
    if not (old_gy and new_gy and old and new):
        return Shifts()
    return Shifts(
        tuple(after - before for before, after in zip(old_gy, new_gy, strict=True)),
        tuple(map(all, zip(old.shifts_held, new.shifts_held, strict=True))),
    )


def organ_values_gy(plan: Plan) -> dict[tuple[str, str], float]:
    """By structure and metric. What lies outside the scan counts as 0 Gy."""
    lowered = {(o.structure, o.metric): o.dose_gy for o in _lowered(plan)}
    return lowered | {
        (dose.structure, metric): dose.metrics[metric]
        for dose in plan.assessment.structures
        for metric in (MEAN, MAX)
    }


def known_values_gy(assessment: Assessment) -> dict[tuple[str, str], float]:
    """The mean and the maximum of each structure that the dose covers whole."""
    return {
        (dose.structure, metric): dose.metrics[metric]
        for dose in assessment.structures
        if not dose.uncovered_pct
        for metric in (MEAN, MAX)
    }


def sparing_of(plan: Plan) -> Sparing:
    if plan.sparing is None:
        raise ValueError("Only a plan that was made on an aim can be part of a recommendation.")
    return plan.sparing


def _lowered(plan: Plan) -> tuple[OrganDose, ...]:
    return plan.sparing.organs if plan.sparing else ()


def _metrics(organ: Organ) -> Iterator[str]:
    yield from (MAX, MEAN) if organ.is_serial else (MEAN, MAX) if organ.is_capped else (MEAN,)
    yield GEUD


def _is_organ(dose: StructureDose) -> bool:
    if dose.role:
        return dose.role in (Role.SERIAL, Role.PARALLEL)
    proposal = propose(dose.structure)
    if dose.structure == BODY or proposal.role is Role.BODY or is_target_like(dose.structure):
        return False
    return not proposal.is_helper or plain_name(dose.structure) is not None


def _is_only_capped(dose: StructureDose, assessment: Assessment) -> bool:
    metrics = [Metric.parse(g.metric) for g in assessment.goals if g.structure == dose.structure]
    return bool(metrics) and all(metric.is_maximum for metric in metrics)
