"""The structures that hold no margin for set-up error, and so can be judged under one."""

from dataclasses import dataclass, replace

import numpy as np

from optimizer.anatomy.names import normal_form, propose
from optimizer.matching.deriving import is_ptv, lies_within, target_kind
from optimizer.model.case import Case
from optimizer.model.protocol import Intent, Region, Role
from optimizer.wording import listing

_STAND_INS = ("itv", "gtv")
"""For a PTV that has no CTV, in this order."""


@dataclass(frozen=True)
class Unmargined:
    intent: Intent
    """Each CTV is a target with its PTV's goals. The PTVs and PRVs have none left."""
    judged: tuple[str, ...]
    """The regions that are CTVs or serial organs."""
    ptvs: dict[str, str]
    """For a CTV's region, the structure whose goals it has taken."""
    notes: tuple[str, ...]


def unmargined(case: Case, intent: Intent) -> Unmargined:
    """`case` has the intent's derived structures."""
    protocol, names = intent.protocol, dict(intent.structure_names)
    ptvs = [target for target in protocol.targets if is_ptv(names[target.name], target.name)]
    serial = [region for region in protocol.regions if region.role is Role.SERIAL]
    prvs = [region for region in serial if "prv" in normal_form(names[region.name])]
    planned = (names[target.name] for target in protocol.targets if target not in ptvs)
    served = [ptv for name in planned if (ptv := _ptv_around(case, intent, ptvs, name))]
    inner, notes = _inner_targets(case, intent, ptvs, served)
    regions, goals, taken = list(protocol.regions), [], {}
    for name, ptv in inner.items():
        region = name
        while region in names:
            region += " (CTV)"
        names[region], taken[region] = name, names[ptv.name]
        regions.append(Region(region, Role.TARGET, ptv.prescription_gy))
        goals += [
            replace(goal, region=region) for goal in protocol.goals if goal.region == ptv.name
        ]
    margined = {region.name for region in (*ptvs, *prvs)}
    goals += [goal for goal in protocol.goals if goal.region not in margined]
    own = (region.name for region in (*protocol.targets, *serial) if region.name not in margined)
    if bare := [names[ptv.name] for ptv in ptvs if ptv not in (*served, *inner.values())]:
        notes.append(
            f"No CTV is drawn for {listing(bare)}, so coverage under set-up error is not known "
            "there. It rests on the margin with which the PTV was drawn."
        )
    if prvs:
        left_out = listing(names[region.name] for region in prvs)
        notes.append(f"Not judged, as a PRV holds its margin already: {left_out}.")
    fitted = replace(protocol, regions=tuple(regions), goals=tuple(goals))
    return Unmargined(
        replace(intent, protocol=fitted, structure_names=names), (*taken, *own), taken, tuple(notes)
    )


def _inner_targets(
    case: Case, intent: Intent, ptvs: list[Region], served: list[Region]
) -> tuple[dict[str, Region], list[str]]:
    """The PTV of each structure that is judged in one's place, and notes on them.

    `served` are the PTVs around a target that is planned with goals of its own.
    """
    names = intent.structure_names
    grown = {each.name: each.recipe.union for each in intent.derived if each.recipe.margin_mm}
    planned = set(names.values())
    found: dict[str, Region] = {}
    for ptv in ptvs:
        for name in grown.get(names[ptv.name], ()):
            if name not in planned and target_kind(name) != "ptv":
                found.setdefault(name, ptv)
    notes = []
    free = [s.name for s in case.structures if s.voxels.size and s.name not in {*planned, *found}]
    for kind in ("ctv", *_STAND_INS):
        served = [*served, *found.values()]
        for name in (name for name in free if target_kind(name) == kind):
            around = _ptv_around(case, intent, ptvs, name)
            if kind == "ctv" and not around:
                notes.append(f"{name} is not judged, as it lies in no planned PTV.")
            elif kind == "ctv" and around:
                found[name] = around
            elif around and around not in served:
                found[name] = around
                notes.append(
                    f"No CTV is drawn for {names[around.name]}, so {name} is judged in its place."
                )
    return dict(sorted(found.items(), key=lambda each: ptvs.index(each[1]))), notes


def _ptv_around(case: Case, intent: Intent, ptvs: list[Region], name: str) -> Region | None:
    """That of the dose in its name; else the highest that, with those above it, encloses it."""
    if named := [ptv for ptv in ptvs if ptv.prescription_gy == propose(name).dose_gy]:
        ptvs = named
        if len(named) == 1:
            return named[0]
    structure = case.structure(name)
    above = np.zeros(case.hu.size, dtype=np.bool_)
    for ptv in ptvs:
        above[case.structure(intent.structure_names[ptv.name]).voxels] = True
        if lies_within(structure, above):
            return ptv
    return None
