"""From the files that belong together to a dataset."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from optimizer.anatomy.body import assemble_case, cropped, with_metal
from optimizer.anatomy.names import is_target_like, normal_form, propose
from optimizer.errors import InputError
from optimizer.formats.dicom import ct, files
from optimizer.formats.dicom.grid import choose_grid
from optimizer.formats.dicom.grouping import Bundle
from optimizer.formats.dicom.overrides import Stated, stated_densities, with_overrides
from optimizer.formats.dicom.references import References
from optimizer.formats.dicom.structures import StructureSet, structure_set_from
from optimizer.formats.structure_names import name_for_other_body, named_outline
from optimizer.model.case import (
    BODY,
    BULKY_CC,
    Case,
    Grid,
    Position,
    Structure,
    inscribed_circle_mm,
)
from optimizer.model.contours import Contours
from optimizer.model.dataset import Dataset, DicomSource
from optimizer.model.protocol import Role
from optimizer.wording import listing

_EQUIPMENT_TYPES = ("SUPPORT", "FIXATION", "BOLUS")
_EQUIPMENT_NAME = re.compile(r"z?(couch|table|headrest|bolus)")
_NOTABLE_PCT = 1.0


def read_bundle(bundle: Bundle, name: str) -> Dataset:
    if bundle.fault:
        raise bundle.fault
    series, member = bundle.series, bundle.structure_set.member
    ct.check_series(series)
    position, warnings = ct.read_position(series)
    references = References(bundle, position)
    people = references.people.union(*(header.people for header in bundle.headers))
    frame_uid = min(series.first.frame_uids, default="")
    with files.reading(member):
        tags = files.read_whole(member)
        drawn = structure_set_from(tags, member, series.z_mm, frame_uid, people)
        stated, density_warnings = stated_densities(tags, drawn.numbers)
    warnings += [*_doubts(bundle, drawn), *drawn.warnings, *density_warnings]
    case = _case(bundle, drawn, stated, name, position, [*warnings, *references.warnings])
    uids = series.first.study_uid, frame_uid, bundle.structure_set.uid
    source = DicomSource(*uids) if all(map(files.storable_uid, uids)) else None
    doses, plans, deliveries = references.doses, references.plans, references.deliveries
    return Dataset(case, doses, plans, source, references.skipped, deliveries)


def _case(
    bundle: Bundle,
    drawn: StructureSet,
    stated: Stated,
    name: str,
    position: Position,
    warnings: list[str],
) -> Case:
    contours = {n: found for n, found in drawn.contours.items() if not _is_equipment(n, drawn)}
    equipment = {n: found for n, found in drawn.contours.items() if n not in contours}
    boluses = {n: equipment.pop(n) for n in stated if n in equipment and _is_bolus(n, drawn)}
    if boluses:
        warnings.append(
            f"Every beam is attenuated by {listing(boluses)}, whichever the clinic's plan gives a "
            "bolus. Where none is worn, lift its density override."
        )
    if left_out := [n for n in equipment if n not in stated]:
        warnings.append(
            f"Left out, as couch, fixation or bolus, which the dose does not account for: "
            f"{listing(left_out, most=len(left_out))}."
        )
    if not contours:
        raise InputError(f"{bundle.structure_set.member.label} has no structure with a volume.")
    outline_name = _outline_name(contours, drawn.types)
    grid = _grid(bundle, contours, drawn.types, outline_name, list(boluses.values()))
    structures = {n: Structure.from_contours(n, found, grid) for n, found in contours.items()}
    if not any(structure.voxels.size for structure in structures.values()):
        raise InputError("All structures lie outside the CT, so they were not drawn on it.")
    outline = structures.pop(outline_name) if outline_name else None
    if BODY in structures:
        renamed = name_for_other_body(list(contours), warnings)
        structures[BODY] = Structure.from_contours(renamed, contours[BODY], grid)
    metal = np.zeros((2, *grid.shape), dtype=np.float32)
    hu, ct_warnings = ct.read_hu(
        bundle.series, grid, bundle.structure_set.slice_uids | drawn.slice_uids, metal
    )
    kept = list(structures.values())
    notes = [*ct_warnings, *warnings, *_past_the_ct(kept, grid)]
    if not outline:
        notes.append("There is no body contour, so the body is taken from the CT.")
    case = assemble_case(name, grid, hu, kept, notes, outline=outline, position=position)
    case = replace(case, field_of_view_mm=inscribed_circle_mm(ct.extent_mm(bundle.series)))
    regions = structures | {n: Structure.from_contours(n, c, grid) for n, c in boluses.items()}
    if outline_name:
        regions[outline_name] = case.body
    return cropped(with_overrides(with_metal(case, metal), stated, regions, equipment))


def _is_equipment(name: str, drawn: StructureSet) -> bool:
    is_named_so = _EQUIPMENT_NAME.match(normal_form(name))
    return drawn.types[name] in _EQUIPMENT_TYPES or bool(is_named_so)


def _is_bolus(name: str, drawn: StructureSet) -> bool:
    return drawn.types[name] == "BOLUS" or "bolus" in normal_form(name)


def _outline_name(contours: Mapping[str, Contours], types: Mapping[str, str]) -> str | None:
    volumes_cc = {name: found.volume_cc for name, found in contours.items()}
    typed = (name for name in contours if types[name] == "EXTERNAL")
    return max(typed, key=volumes_cc.__getitem__, default=None) or named_outline(volumes_cc)


def _grid(
    bundle: Bundle,
    contours: Mapping[str, Contours],
    types: Mapping[str, str],
    outline: str | None,
    boluses: list[Contours],
) -> Grid:
    planned = [
        name
        for name in contours
        if name != outline and not propose(name).is_helper and propose(name).role is not Role.BODY
    ]
    # A small GTV within a PTV is not what the plan must resolve.
    ptvs = [n for n in planned if types[n] == "PTV" or normal_form(n).startswith("ptv")]
    targets = ptvs or [n for n in planned if types[n] in ("CTV", "GTV") or is_target_like(n)]
    return choose_grid(
        ct.extent_mm(bundle.series),
        ct.spacing_mm(bundle.series),
        [contours[n] for n in planned if n in targets or contours[n].volume_cc <= BULKY_CC],
        [contours[name] for name in targets],
        [*contours.values(), *boluses],
        has_outline=outline is not None,
        # On another grid the skin would lie elsewhere, and an exported plan would get another dose.
        keeps_pixels=bundle.series.first.is_planning_grid,
    )


def _doubts(bundle: Bundle, drawn: StructureSet) -> Iterator[str]:
    """About whether the files belong together."""
    series, structure_set = bundle.series, bundle.structure_set
    named = structure_set.slice_uids | drawn.slice_uids
    if not (structure_set.frame_uids and series.first.frame_uids):
        yield "The CT or the structure set names no frame of reference; check that they match."
    if not named & series.uids or structure_set.series_uid != series.first.series_uid:
        yield (
            "The structure set's references to the CT's slices or series are missing or do not "
            "match, so its contours are placed by their coordinates; check them on the CT."
        )
    elif missing := named - series.uids:
        yield (
            f"The CT lacks {len(missing)} of the {len(named)} slices that the structure set "
            "refers to; the contours are placed by their coordinates."
        )
    if strangers := [h.member.label for h in bundle.headers if h.patient != series.first.patient]:
        yield (
            "These are used with the CT, but are under another patient's name or ID; "
            f"check that they belong to it: {listing(strangers)}."
        )


def _past_the_ct(structures: list[Structure], grid: Grid) -> Iterator[str]:
    for structure in structures:
        on_grid_cc = structure.filled.sum() * grid.voxel_cc
        if (share_pct := 100 * (1 - on_grid_cc / structure.volume_cc(grid))) >= _NOTABLE_PCT:
            yield f"{share_pct:.0f} % of {structure.name} lies past the CT, and gets no dose."
