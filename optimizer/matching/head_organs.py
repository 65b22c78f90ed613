"""The eyes, the lenses and the brain, which a beam out of the plane reaches and others do not."""

from dataclasses import replace

from optimizer.anatomy.names import propose, unnumbered
from optimizer.matching.default_objectives import with_objectives
from optimizer.model.case import Case
from optimizer.model.protocol import Intent, Priority, Region, Role

_KINDS = {"eyes": {"Eye_L", "Eye_R"}, "lenses": {"Lens_L", "Lens_R"}, "brain": {"Brain"}}
_BOTH_SIDES = {"eyes": "eyes", "globes": "eyes", "lenses": "lenses", "lens": "lenses"}


def with_head_organs(case: Case, intent: Intent) -> tuple[Intent, list[str]]:
    """The intent that spares all of them that are contoured, and the structures that it adds."""
    protocol, names = intent.protocol, dict(intent.structure_names)
    spared = _spared(intent, by_priority=False)
    new = [name for name in _contoured(case, intent) if name not in spared]
    if not new:
        return intent, []
    regions = {region.name: region for region in protocol.regions}
    if not any(region.role is Role.PARALLEL for region in protocol.regions):
        # With no parallel organ all else is lowered, and it must go on being so.
        for region in protocol.regions:
            if region.role is not Role.TARGET:
                regions[region.name] = replace(region, priority=Priority.HIGH)
    for name in new:
        key = next((region for region, own in names.items() if own == name), None)
        key = key or (f"{name} (contour)" if name in regions else name)
        region = regions.get(key, Region(key, Role.PARALLEL))
        # A protocol's optional organs come last because coplanar beams hardly reach them.
        is_unranked = not region.priority or (
            region.is_optional and region.priority is Priority.LOW
        )
        priority = Priority.MEDIUM if is_unranked else region.priority
        regions[key], names[key] = replace(region, priority=priority, is_optional=False), name
    protocol = with_objectives(replace(protocol, regions=tuple(regions.values())))
    return replace(intent, protocol=protocol, structure_names=names), new


def unspared_head_organs(
    case: Case, intent: Intent, *, on_aim: bool
) -> tuple[list[str], list[str]]:
    """Of "eyes", "lenses" and "brain": those that lack a contour, and those left unspared."""
    contoured, spared = _contoured(case, intent), _spared(intent, by_priority=on_aim)
    drawn = set[str]().union(*contoured.values())
    kept = set[str]().union(*(organs for name, organs in contoured.items() if name in spared))
    return (
        [kind for kind, organs in _KINDS.items() if not organs <= drawn],
        [kind for kind, organs in _KINDS.items() if organs & drawn - kept],
    )


def _contoured(case: Case, intent: Intent) -> dict[str, set[str]]:
    """By structure, the TG-263 names of the organs in it."""
    called = {s.name: s.name for s in case.structures if s.voxels.size}
    called |= {own: region for region, own in intent.structure_names.items()}
    known = set[str]().union(*_KINDS.values())
    found: dict[str, set[str]] = {}
    for name, region in called.items():
        for word in map(unnumbered, (region, name)):
            if kind := _BOTH_SIDES.get(word.casefold()):
                found.setdefault(name, _KINDS[kind])
            elif organs := {propose(word).name or ""} & known:
                found.setdefault(name, organs)
    return found


def _spared(intent: Intent, *, by_priority: bool) -> set[str]:
    """The structures that the optimizer sees, by themselves or within a derived one.

    On an aim a priority is enough, and the paper's penalty needs an objective.
    """
    protocol = intent.protocol
    steered = {objective.region for objective in protocol.objectives}
    steered |= {region.name for region in protocol.regions if by_priority and region.priority}
    names = {intent.structure_names[region] for region in steered}
    for derived in reversed(intent.derived):
        if derived.name in names:
            names.update(derived.recipe.union)
    return names
