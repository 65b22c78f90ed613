"""Fit a protocol to a case: which structure each region stands for, and what is then planned."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from optimizer.analysis.gaps import gap_warnings
from optimizer.anatomy.names import (
    dose_level_gy,
    is_alias,
    is_plain_ptv,
    is_same_structure,
    normal_form,
    propose,
    unnumbered,
)
from optimizer.anatomy.organs import Site
from optimizer.errors import InputError
from optimizer.matching.assumptions import assumptions, missing_regions
from optimizer.matching.default_objectives import with_objectives
from optimizer.matching.deriving import Deriver, lone_inner_target, margin_warnings, sources
from optimizer.matching.left_out import left_out
from optimizer.matching.prescribing import coverage_goal, fitted_objectives, scaled_goal
from optimizer.model.case import BODY, Case
from optimizer.model.protocol import Intent, Protocol, Region, Role
from optimizer.model.recipe import check_margin
from optimizer.wording import listing

Assignments = Mapping[str, Region | None]
"""What a user has confirmed, by the exact name of the structure. None says to ignore it."""

_NO_TARGETS: Mapping[str, float] = MappingProxyType({})
_NO_ASSIGNMENTS: Assignments = MappingProxyType({})
_ORGAN_ROLES = (Role.SERIAL, Role.PARALLEL)
_SPECK_SHARE = 0.05
"""Of another structure for the same organ. Less is a slip of the brush in a template's leftover."""


class NoTargetError(InputError):
    """No structure of the case is a target with a prescription."""


def choose_protocol(
    case: Case,
    candidates: Sequence[Protocol],
    targets: Mapping[str, float] = _NO_TARGETS,
    *,
    assignments: Assignments = _NO_ASSIGNMENTS,
    margin_mm: float = 0.0,
) -> Protocol:
    """The closest protocol, if there is a prescription to plan it with.

    The other arguments are as for `apply_protocol`.
    """
    best, has_prescription = closest_protocol(
        case, candidates, targets, assignments=assignments, margin_mm=margin_mm
    )
    if not has_prescription:
        raise _no_target(case, "any protocol for its organs", [best])
    return best


def closest_protocol(
    case: Case,
    candidates: Sequence[Protocol],
    targets: Mapping[str, float] = _NO_TARGETS,
    *,
    assignments: Assignments = _NO_ASSIGNMENTS,
    margin_mm: float = 0.0,
) -> tuple[Protocol, bool]:
    """Of the protocols for the site that the organs show, the one that finds most in the case.

    And whether it, the user or a structure's name gives a prescription.
    """
    confirmed = _confirmed(case, assignments)
    free = _free(case, assignments)
    sites = _sites([*free, *(region.name for region in confirmed.values())])
    stated_gy = {*targets.values(), *(r.prescription_gy for r in confirmed.values())} - {None}
    named_gy = set(map(dose_level_gy, free)) - {None}
    called = _called(case, free, assignments)

    def fit(protocol: Protocol) -> tuple[int, ...]:
        found = _match(protocol, free, confirmed)
        usual = [region for region in protocol.regions if not region.is_optional]
        for region in usual:
            if region.derived and (parts := sources(region.derived, called, found).union):
                found.setdefault(region.name, parts[0])
        # Every site has a plain PTV, so finding one says nothing.
        own = sum(t.name in found and not is_plain_ptv(t.name) for t in protocol.targets)
        organs = sum(r.name in found and r.role in _ORGAN_ROLES for r in usual)
        its_sites = _sites(n for r in usual for n in (r.derived.union if r.derived else [r.name]))
        suits = not its_sites or bool(its_sites & sites) or (own > 0 and not sites)
        same_gy = sum(t.prescription_gy in (stated_gy or named_gy) for t in protocol.targets)
        lacking = sum(region.name not in found for region in usual)
        return suits, own, organs, bool(its_sites), same_gy, -lacking

    if not candidates:
        raise _no_target(case, "any protocol", candidates)
    best = max(candidates, key=fit)
    suits, own, organs, has_site, *_ = fit(best)
    # A plain PTV may take a protocol's prescription only where the organs tell the site.
    is_site_known = suits and has_site and organs
    has_ptv = (
        any(map(is_plain_ptv, free))
        or (margin_mm and lone_inner_target(free))
        or any(t.derived and sources(t.derived, called, {}).union for t in best.targets)
    )
    takes_its_dose = own or (is_site_known and has_ptv)
    return best, bool(takes_its_dose or stated_gy or named_gy)


def matched_names(case: Case, protocol: Protocol, assignments: Assignments) -> dict[str, str]:
    """For each region that the case has, the name of its structure; there may be no target."""
    return _match(protocol, _free(case, assignments), _confirmed(case, assignments))


def apply_protocol(
    case: Case,
    protocol: Protocol,
    targets: Mapping[str, float] = _NO_TARGETS,
    *,
    assignments: Assignments = _NO_ASSIGNMENTS,
    margin_mm: float = 0.0,
) -> Intent:
    """The protocol cut down to what the case has.

    `assignments` win over what the structures' names suggest. `targets` gives prescriptions in Gy
    by structure name, and wins over both. Each makes that structure a target, or changes its
    prescription if the protocol has it as one. `margin_mm` grows each target that is no PTV.
    """
    check_margin(margin_mm)
    protocol = with_objectives(protocol)
    confirmed = _confirmed(case, assignments)
    free = _free(case, assignments)
    names = _match(protocol, free, confirmed)
    deriver = Deriver(case, _called(case, free, assignments))
    # The organs that no target is made of wait for the margin, as they may leave out the PTV.
    ends = (n for n, r in enumerate(protocol.regions, 1) if r.derived and r.role is Role.TARGET)
    early = max(ends, default=0)
    deriver.derive(protocol.regions[:early], names)
    stated = {name: r.prescription_gy for name, r in confirmed.items() if r.prescription_gy}
    stated |= _resolve_targets(deriver.case, names, targets)
    if stated and protocol.is_example:
        # Whoever gives a prescription does not want an example's beside it.
        for target in protocol.targets:
            if (name := names.get(target.name)) and not (name in stated or dose_level_gy(name)):
                del names[target.name]
    prescribed = stated or _implied_targets(protocol, names, free, margin_mm)
    if margin_mm:
        ptvs = deriver.grow_targets(protocol, names, prescribed, confirmed, margin_mm)
        stated = {ptvs.get(name, name): dose_gy for name, dose_gy in stated.items()}
        prescribed = {ptvs.get(name, name): dose_gy for name, dose_gy in prescribed.items()}
        confirmed = {name: region for name, region in confirmed.items() if name not in ptvs}
    deriver.derive(protocol.regions[early:], names)
    case = deriver.case
    warnings = missing_regions(case, protocol, names, has_other_target=bool(stated)) + deriver.notes
    for region in protocol.regions:
        if region.role in _ORGAN_ROLES and names.get(region.name) in prescribed:
            warnings.append(f"{names.pop(region.name)} is planned as a target, not as an organ.")
    own = [
        _as_planned(r, names[r.name], prescribed, confirmed)
        for r in protocol.regions
        if r.name in names
    ]
    # A lung that is planned within both lungs must not count a second time.
    apart = {
        n: r for n, r in confirmed.items() if n not in deriver.parts or r.role != Role.PARALLEL
    }
    added = _added_regions(protocol, names, prescribed, apart)
    if not any(region.role is Role.TARGET for region in (*own, *added.values())):
        raise _no_target(case, f"the protocol {protocol.name}", [protocol])
    names |= {region.name: name for name, region in added.items()}
    fitted = _fitted(protocol, own, list(added.values()))
    if protocol.targets[0].name not in names and not prescribed:
        warnings.append(f"{names[fitted.targets[0].name]} is planned as the top target.")
    intent = Intent(fitted, names, derived=tuple(deriver.derived))
    warnings += margin_warnings(case, intent)
    warnings += assumptions(protocol, intent, stated)
    warnings += gap_warnings(case, intent)
    warnings += left_out(case, protocol, intent, assignments, deriver.parts)
    return replace(intent, warnings=tuple(warnings))


def _confirmed(case: Case, assignments: Assignments) -> dict[str, Region]:
    """The assignments that give a structure a role."""
    present = {structure.name: structure for structure in (*case.structures, case.body)}
    confirmed: dict[str, Region] = {}
    for name, region in assignments.items():
        if name not in present:
            raise InputError(f"{case.name} has no structure '{name}'.")
        if region is None:
            continue
        if region.role is not Role.BODY:
            if BODY in (name, region.name):
                raise InputError(f"{BODY} is the patient's outline, and can have no other role.")
            if not present[name].voxels.size:
                raise InputError(f"{name} is empty, so it can only be ignored.")
            for other, taken in confirmed.items():
                if is_same_structure(taken.name, region.name):
                    raise InputError(f"{other} and {name} cannot both be {region.name}.")
        confirmed[name] = region
    return confirmed


def _free(case: Case, assignments: Assignments) -> list[str]:
    """The structures that only their names speak for, less the specks beside a drawn organ."""
    drawn = (s for s in case.structures if s.voxels.size and s.name not in assignments)
    sizes = {structure.name: structure.voxels.size for structure in drawn}
    seems = {name: propose(unnumbered(name)) for name in sizes}
    organs = {name: each.name for name, each in seems.items() if each.role in _ORGAN_ROLES}
    largest = {organs[name]: sizes[name] for name in sorted(organs, key=sizes.__getitem__)}
    specks = {name for name in organs if sizes[name] < _SPECK_SHARE * largest[organs[name]]}
    return [name for name in sizes if name not in specks]


def _called(case: Case, free: list[str], assignments: Assignments) -> dict[str, str]:
    """What a recipe may take. An ignored organ is out, but a GTV has a role only when planned."""
    called = {}
    for name in (structure.name for structure in case.structures if structure.voxels.size):
        if region := assignments.get(name):
            called[name] = region.name
        elif name in free or propose(unnumbered(name)).role not in _ORGAN_ROLES:
            called[name] = unnumbered(name)
    return called


def _sites(names: Iterable[str]) -> set[Site]:
    """The sites of these organs, less one that only a few of them stray into."""
    counts = Counter(site for name in names if (site := propose(unnumbered(name)).site))
    return {site for site, count in counts.items() if 2 * count > max(counts.values())}


def _match(protocol: Protocol, free: list[str], confirmed: dict[str, Region]) -> dict[str, str]:
    """For each region that the case has, the name of its structure. The surest evidence wins."""
    names = {region.name: BODY for region in protocol.regions if region.role is Role.BODY}
    tests: tuple[Callable[[Region, str], bool], ...] = (
        lambda region, name: name == region.name,
        lambda region, name: (
            normal_form(name) == normal_form(region.name) and is_same_structure(name, region.name)
        ),
        lambda region, name: is_same_structure(name, region.name),
        is_alias,
        _has_dose_level,
        # It was numbered at import, beside a namesake that has turned out to be of no use.
        _is_numbered,
    )
    given = {name: r.name for name, r in confirmed.items() if r.role is not Role.BODY}
    # A name that a user has given to one structure is no other's.
    own = {n: n for n in free if not any(is_same_structure(n, taken) for taken in given.values())}
    for called in given, own:
        for fits in tests:
            for region in (r for r in protocol.regions if r.name not in names):
                found = (
                    name
                    for name, standard in called.items()
                    if fits(region, standard) and _is_same_kind(region, confirmed.get(name, region))
                )
                if name := next(found, None):
                    names[region.name] = name
                    del called[name]
    return names


def _is_same_kind(first: Region, second: Region) -> bool:
    return (first.role is Role.TARGET) == (second.role is Role.TARGET)


def _is_numbered(region: Region, name: str) -> bool:
    plain = unnumbered(name)
    return plain != name and (is_same_structure(plain, region.name) or is_alias(region, plain))


def _has_dose_level(region: Region, name: str) -> bool:
    is_ptv = region.role is Role.TARGET and normal_form(region.name).startswith("ptv")
    return is_ptv and dose_level_gy(name) == region.prescription_gy


def _resolve_targets(
    case: Case, names: dict[str, str], targets: Mapping[str, float]
) -> dict[str, float]:
    """The prescriptions by the exact names of the structures that they mean."""
    present = [structure.name for structure in case.structures]
    prescribed: dict[str, float] = {}
    for given, dose_gy in targets.items():
        alike = [name for name in present if normal_form(name) == normal_form(given)]
        alike = [name for name in alike if case.structure(name).voxels.size] or alike
        meant = [name for name in alike if name == given] or alike
        meant = meant or [name for name in present if name == names.get(given)]
        if len(meant) != 1:
            raise InputError(
                f"The target '{given}' is not one of the structures of {case.name}: "
                f"{listing(present, most=40) or 'it has none'}."
            )
        if meant[0] in prescribed:
            raise InputError(f"{meant[0]} is given a prescription twice.")
        if not case.structure(meant[0]).voxels.size:
            raise InputError(f"The target {meant[0]} is empty.")
        prescribed[meant[0]] = dose_gy
    return prescribed


def _implied_targets(
    protocol: Protocol, names: dict[str, str], free: list[str], margin_mm: float
) -> dict[str, float]:
    """Where the protocol finds no target: the PTVs that name their dose, or else a plain one.

    Or else the target that the margin makes into one.
    """
    if any(target.name in names for target in protocol.targets):
        return {}
    if levels := {name: dose_gy for name in free if (dose_gy := dose_level_gy(name))}:
        return levels
    top_gy = protocol.prescription_gy(protocol.targets[0].name)
    if margin_mm and (inner := lone_inner_target(free)):
        return {inner: propose(inner).dose_gy or top_gy}
    return dict.fromkeys([name for name in free if is_plain_ptv(name)][:1], top_gy)


def _as_planned(
    region: Region, name: str, prescribed: dict[str, float], confirmed: dict[str, Region]
) -> Region:
    if region.role is Role.TARGET:
        return replace(region, prescription_gy=prescribed.get(name, region.prescription_gy))
    return replace(region, role=confirmed.get(name, region).role)


def _added_regions(
    protocol: Protocol,
    names: dict[str, str],
    prescribed: dict[str, float],
    confirmed: dict[str, Region],
) -> dict[str, Region]:
    """By structure: the targets, confirmed organs and body that the protocol has no region for."""
    added = {name: region for name, region in confirmed.items() if region.role is not Role.BODY}
    for name, dose_gy in prescribed.items():
        is_named = name in added and added[name].role is Role.TARGET
        added[name] = Region(added[name].name if is_named else name, Role.TARGET, dose_gy)
    added[BODY] = Region(BODY, Role.BODY)
    added = {name: region for name, region in added.items() if name not in names.values()}
    target_names = [target.name for target in protocol.targets]
    for name, region in added.items():
        if region.name in names or (region.role in _ORGAN_ROLES and region.name in target_names):
            raise InputError(
                f"{name} cannot be called {region.name}, which is something else in the protocol "
                f"{protocol.name}."
            )
    return added


def _fitted(protocol: Protocol, own: list[Region], added: list[Region]) -> Protocol:
    regions = [*own, *added]
    goals = [scaled_goal(g, r, protocol) for g in protocol.goals for r in own if r.name == g.region]
    goals += [coverage_goal(r.name, r.prescription_gy) for r in added if r.prescription_gy]
    is_changed = any(r.role is Role.TARGET and r not in protocol.regions for r in regions)
    top_gy = max(region.prescription_gy or 0 for region in regions)
    return replace(
        protocol,
        regions=tuple(regions),
        objectives=fitted_objectives(protocol, regions, reorder=is_changed),
        goals=tuple(goals),
        # Another dose may well be given in another number of fractions.
        fractions=protocol.fractions if top_gy == protocol.targets[0].prescription_gy else None,
    )


def _no_target(case: Case, where: str, protocols: Sequence[Protocol]) -> NoTargetError:
    wanted = dict.fromkeys(target.name for protocol in protocols for target in protocol.targets)
    present = listing(structure.name for structure in case.structures if structure.voxels.size)
    return NoTargetError(
        f"No structure of {case.name} ({present or 'it has none'}) matches a target of {where} "
        f"({listing(wanted, joint='or') or 'there is none'})."
    )
