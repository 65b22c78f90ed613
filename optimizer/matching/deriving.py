"""Which of a case's structures a protocol's recipes mean, and the margin that makes a PTV."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimizer.anatomy.derived import with_derived
from optimizer.anatomy.names import is_same_structure, normal_form, propose, unnumbered
from optimizer.model.case import BODY, Case, Structure
from optimizer.model.protocol import Intent, Protocol, Region
from optimizer.model.recipe import Derived, Recipe
from optimizer.wording import listing

_HALVES = {"Lungs": ("Lung_L", "Lung_R"), "Parotids": ("Parotid_L", "Parotid_R")}
_INNER_KINDS = ("itv", "ctv", "gtv")
"""Of the targets that a PTV is grown from, the outermost first."""
_ENCLOSED = 0.95
"""The share of a GTV in a PTV from which it lies inside; a PTV is often cropped at the skin."""

Called = Mapping[str, str]
"""For each structure that a recipe may take, its confirmed name or else its own."""


@dataclass(frozen=True)
class Sources:
    """The structures that a recipe finds in a case, and its names that find none."""

    union: tuple[str, ...]
    minus: tuple[str, ...]
    missing: tuple[str, ...]


def sources(recipe: Recipe, called: Called, names: Mapping[str, str]) -> Sources:
    """`names` gives the structures of the regions that are matched so far."""

    def named(wanted: str) -> list[str]:
        if wanted in names or wanted == BODY:
            return [names.get(wanted, BODY)]
        return [own for own, name in called.items() if is_same_structure(name, wanted)]

    def of_kind(wanted: str) -> list[str]:
        """A plain `GTV` means GTV-1 and GTVn too."""
        kind = normal_form(wanted)
        return [own for own, name in called.items() if kind == target_kind(name)]

    def part(wanted: str) -> list[str]:
        cropped = (own for less in recipe.minus for own in named(f"{wanted}-{less}"))
        return named(wanted) or of_kind(wanted) or list(cropped)

    union, minus, missing = [], [], []
    for wanted in recipe.union:
        halves = {half: part(half) for half in _HALVES.get(propose(wanted).name or "", ())}
        whole, sides = part(wanted), [own for found in halves.values() for own in found]
        union += whole + sides
        if not whole:
            missing += [half for half in halves if not halves[half]] if sides else [wanted]
    for wanted in recipe.minus:
        halves_found = (
            own for h in _HALVES.get(propose(wanted).name or "", ()) for own in named(h)
        )
        found = [*named(wanted), *of_kind(wanted), *halves_found]
        minus += found
        missing += [wanted] * (not found)
    return Sources(tuple(dict.fromkeys(union)), tuple(dict.fromkeys(minus)), tuple(missing))


class Deriver:
    """Adds structures to a case one by one, and keeps their recipes for the intent."""

    def __init__(self, case: Case, called: Called) -> None:
        self.case = case
        self.derived: list[Derived] = []
        self.notes: list[str] = []
        self.parts: set[str] = set()
        """The structures that are planned as part of another."""
        self._called = called

    def derive(self, regions: Iterable[Region], names: dict[str, str]) -> None:
        """Enter into `names` each region that the case has not drawn, but has the makings of."""
        for region in regions:
            if not (recipe := region.derived):
                continue
            found = sources(recipe, self._called, names)
            if region.name not in names and found.union:
                own = Recipe(found.union, recipe.margin_mm, found.minus)
                if not (name := self._add(region.name, own)):
                    self.notes.append(f"Nothing is left of {own}, so there is no {region.name}.")
                    continue
                names[region.name] = name
                lacks = f"; {self.case.name} has no {listing(found.missing, joint='or')}"
                self.notes.append(f"{name} is made of {own}{lacks * bool(found.missing)}.")
            self.parts.update(found.union)

    def grow_targets(
        self,
        protocol: Protocol,
        names: dict[str, str],
        prescribed: Mapping[str, float],
        confirmed: Mapping[str, Region],
        margin_mm: float,
    ) -> dict[str, str]:
        """The PTV of each target that is none. In `names` it takes that target's place.

        That of a further target takes the goals of a PTV that the protocol has not found.
        """
        regions = {names[t.name]: t.name for t in protocol.targets if t.name in names}
        ptvs = {}
        for name in dict.fromkeys([*regions, *sorted(prescribed, key=lambda n: -prescribed[n])]):
            called = regions.get(name) or (confirmed[name].name if name in confirmed else name)
            is_grown = any(each.name == name and each.recipe.margin_mm for each in self.derived)
            if is_grown or is_ptv(name, called):
                continue
            ptvs[name] = self._grow(name, margin_mm)
            vacant = (
                target.name
                for target in protocol.targets
                if target.name not in names
                and target_kind(target.name) == "ptv"
                and (target.name == "PTV" or target.prescription_gy == prescribed.get(name))
            )
            if region := regions.get(name) or next(vacant, None):
                names[region] = ptvs[name]
        if not ptvs:
            self.notes.append("The margin is not used, as every target is a PTV already.")
        return ptvs

    def _grow(self, name: str, margin_mm: float) -> str:
        ptv = self._add(f"PTV ({name} + {margin_mm:g} mm)", Recipe((name,), margin_mm))
        assert ptv, "It holds the target, which is not empty."
        self._called = {**self._called, ptv: "PTV"}
        self.parts.add(name)
        return ptv

    def _add(self, name: str, recipe: Recipe) -> str | None:
        while any(name == each.name for each in (*self.case.structures, self.case.body)):
            name += " (derived)"
        case = with_derived(self.case, [Derived(name, recipe)])
        if not case.structure(name).voxels.size:
            return None
        self.case = case
        self.derived.append(Derived(name, recipe))
        return name


def lone_inner_target(names: Iterable[str]) -> str | None:
    """The ITV, or else the CTV, or else the GTV. With two of a kind their doses may differ."""
    kinds = {name: target_kind(name) for name in names}
    for kind in ("ptv", *_INNER_KINDS):
        if found := [name for name in kinds if kinds[name] == kind]:
            return found[0] if len(found) == 1 and kind != "ptv" else None
    return None


def bare_targets(case: Case, intent: Intent) -> list[str]:
    """The planned GTVs, CTVs and ITVs that lie in no planned PTV, and so have no margin."""
    case = with_derived(case, intent.derived)
    grown = {each.name for each in intent.derived if each.recipe.margin_mm}
    planned = (intent.structure_names[target.name] for target in intent.protocol.targets)
    return [
        name
        for name in planned
        if name not in grown
        and target_kind(name) in _INNER_KINDS
        and not lies_in_ptv(case, intent, name)
    ]


def margin_warnings(case: Case, intent: Intent) -> Iterator[str]:
    if bare := bare_targets(case, intent):
        yield (
            f"{listing(bare)} {'is' if len(bare) == 1 else 'are'} planned with no margin for "
            "set-up and motion, so the organs' doses are lower than a treatment would give. To "
            "plan a PTV, give a margin: --margin-mm in a command, or Margin in a run's form."
        )


def lies_in_ptv(case: Case, intent: Intent, name: str) -> bool:
    """Whether it is a GTV, CTV or ITV inside the planned PTVs of at least the dose in its name."""
    if target_kind(name) not in _INNER_KINDS:
        return False
    inside = np.zeros(case.hu.size, dtype=np.bool_)
    for target in intent.protocol.targets:
        own = intent.structure_names[target.name]
        if is_ptv(own, target.name) and (target.prescription_gy or 0) >= (
            propose(name).dose_gy or 0
        ):
            inside[case.structure(own).voxels] = True
    return lies_within(case.structure(name), inside)


def lies_within(structure: Structure, inside: NDArray[np.bool_]) -> bool:
    """`inside` is the flat mask of some PTVs."""
    return bool(np.average(inside[structure.voxels], weights=structure.filled) >= _ENCLOSED)


def is_ptv(name: str, region_name: str) -> bool:
    """A structure's own name says more than the region that it is planned as."""
    if target_kind(name) in _INNER_KINDS:
        return False
    return any("ptv" in normal_form(each) for each in (name, region_name))


def target_kind(name: str) -> str | None:
    """The letters gtv, ctv, itv or ptv of a target's name. A helper structure is of no kind."""
    match = re.match(r"i?([gc]tv)|(itv|ptv)", normal_form(name))
    if not match or propose(unnumbered(name)).is_helper:
        return None
    return match[1] or match[2]
