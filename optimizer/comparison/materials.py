"""What a comparison's settings say of densities, metal and the couch, applied to one patient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from optimizer.anatomy.derived import with_derived
from optimizer.dose.lung import lung_note
from optimizer.dose.metal import find_metal, metal_note, sectors_through
from optimizer.errors import InputError
from optimizer.fmo.problem import aimed_at
from optimizer.matching.head_organs import with_head_organs
from optimizer.model.case import BODY, Case, Override, Structure
from optimizer.model.constraints import Sector
from optimizer.model.density import Density
from optimizer.model.machine import Machine
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.screening.screen import DirectionScreen
from optimizer.wording import counted, listing

_USER = "the user"


@dataclass(frozen=True)
class Prepared:
    case: Case
    """With the intent's derived structures, and the user's densities among its overrides."""
    settings: Settings
    """With the sectors that metal or the screen closes as forbidden. Preparing again adds none."""
    warnings: tuple[str, ...]
    intent: Intent
    """Where the couch turns, with the eyes, the lenses and the brain among its organs."""
    screen: DirectionScreen


@dataclass(frozen=True)
class OverrideRow:
    """An override as commands, pages and the API list it."""

    structure: str
    relative_electron_density: float
    volume_cc: float
    source: str

    def __str__(self) -> str:
        return f"{self.structure} = {self.relative_electron_density:.4g} ({self.source})"


def override_rows(case: Case) -> list[OverrideRow]:
    return [
        OverrideRow(_shown(case, o.region), o.density, o.region.volume_cc(case.grid), o.source)
        for o in case.overrides
    ]


def prepare(case: Case, intent: Intent, settings: Settings, machine: Machine) -> Prepared:
    """From the case as it was imported. Raises InputError where the settings do not fit it."""
    planned = with_densities(case, settings, machine)
    warnings = list(density_notes(case, planned, settings, machine))
    protocol = intent.protocol
    if (sequencing := settings.sequencing(protocol)) and not (
        settings.fractions or protocol.fractions
    ):
        warnings.append(
            f"Neither the protocol nor the run gives a number of fractions, so the MU are for "
            f"{counted(sequencing.fractions, 'fraction')} of "
            f"{protocol.top_gy / sequencing.fractions:.3g} Gy."
        )
    aim = aimed_at(case, intent, settings.isocentre_mm)
    if settings.avoid_metal:
        settings = _around_metal(sectors_through(case, machine, *aim), settings, warnings)
    screen = DirectionScreen(case, machine, *aim, avoid_metal=settings.avoid_metal)
    if settings.noncoplanar:
        settings = _trusted_in_the_plane(screen, settings, warnings)
    # Weights that are to stay as they are were set for other plans, which must stay comparable.
    is_open = intent.aim is None if settings.recommend else settings.tune_weights
    if settings.turns_couch and is_open:
        intent, added = with_head_organs(case, intent)
        if added:
            warnings.append(
                f"As the couch may turn, every plan of this run spares {listing(added)}, beyond "
                "what the protocol asks."
            )
    planned = with_derived(planned, intent.derived)
    if note := lung_note(planned, intent):
        warnings.append(note)
    return Prepared(planned, settings, tuple(warnings), intent, screen)


def with_densities(case: Case, settings: Settings, machine: Machine) -> Case:
    """The imported case, with the user's densities added to its own or in their place."""
    overrides = {override.region.name: override for override in case.overrides}
    asked: dict[str, Density] = {}
    for given in settings.densities:
        region, density = _region(case, given.structure), given.relative_electron_density
        if asked.setdefault(region.name, given).relative_electron_density != density:
            raise InputError(f"{given.structure} is given a density twice.")
        overrides.pop(region.name, None)
        if density is not None:
            overrides[region.name] = Override(region, density, _USER)
    kept = list(overrides.values())
    if settings.metal_density is not None:
        metal = find_metal(case, machine, [o.region for o in kept if o.region.name != BODY])
        if metal.voxels.size:
            kept.append(Override(metal, settings.metal_density, _USER))
    return replace(case, overrides=tuple(kept)) if tuple(kept) != case.overrides else case


def density_notes(
    imported: Case, planned: Case, settings: Settings, machine: Machine
) -> Iterator[str]:
    """What the user's densities have changed, and the metal that is still not accounted for."""
    given = [row for row in override_rows(planned) if row.source == _USER]
    if given:
        values = (f"{row.structure} = {row.relative_electron_density:g}" for row in given)
        yield (
            "The dose is computed with these electron densities relative to water, in place of the "
            f"CT's and the structure set's: {listing(values, most=40)}."
        )
    kept = {override.region.name for override in planned.overrides}
    regions = (override.region for override in imported.overrides)
    if lifted := [_shown(imported, region) for region in regions if region.name not in kept]:
        yield f"The structure set's density is not applied, as asked, to {listing(lifted)}."
    asked = {_region(imported, given.structure).name for given in settings.densities}
    found = (o for o in planned.overrides if o.source == _USER and o.region.name not in asked)
    if settings.metal_density is not None and not any(found):
        yield "The density for metal is not used: the CT shows none that lacks an override."
    if note := metal_note(planned, machine):
        yield note


def _around_metal(sectors: Sequence[Sector], settings: Settings, warnings: list[str]) -> Settings:
    if not sectors:
        warnings.append(
            "No angle is closed for metal: none lies before the targets, but for specks and what "
            "is within them."
        )
        return settings
    return _keeping_out(sectors, "enter through metal", settings, warnings)


def _trusted_in_the_plane(
    screen: DirectionScreen, settings: Settings, warnings: list[str]
) -> Settings:
    """The couch's search starts from coplanar beams and keeps some, so they are screened too."""
    fixed_deg = settings.constraints.fixed
    if cut := screen.sectors_by_slanted_ends(fixed_deg):
        settings = _keeping_out(cut, "enter where the CT is cut off", settings, warnings)
    if colliding := screen.sectors_by_collision(fixed_deg):
        fault = "bring the linac's head too near the couch or the patient"
        settings = _keeping_out(colliding, fault, settings, warnings)
    return settings


def _keeping_out(
    sectors: Sequence[Sector], fault: str, settings: Settings, warnings: list[str]
) -> Settings:
    cause = f"Beams at {listing(map(str, sectors))} would {fault}"
    warnings.append(f"{cause}, so searches keep out of there.")
    forbidden = tuple(dict.fromkeys((*settings.constraints.forbidden, *sectors)))
    try:
        return replace(settings, constraints=replace(settings.constraints, forbidden=forbidden))
    except InputError as error:
        raise InputError(f"{cause}. {error}") from None


def _region(case: Case, name: str) -> Structure:
    regions = {each.name: each for each in (*case.structures, case.body)}
    regions |= {override.region.name: override.region for override in case.overrides}
    regions.setdefault(case.outline_name or BODY, case.body)
    alike: Sequence[Structure] = (
        [regions[name]]
        if name in regions
        else list({r.name: r for own, r in regions.items() if _is_same_name(own, name)}.values())
    )
    if len(alike) != 1:
        raise InputError(
            f"There is no structure {name!r} to give a density; choose from "
            f"{listing(regions, most=40, joint='or')}."
        )
    if not alike[0].voxels.size:
        raise InputError(f"{name} is empty, so it cannot be given a density.")
    return alike[0]


def _is_same_name(first: str, second: str) -> bool:
    return first.casefold() == second.casefold()


def _shown(case: Case, region: Structure) -> str:
    return case.outline_name or BODY if region.name == BODY else region.name
