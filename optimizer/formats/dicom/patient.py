"""From the files that belong together to a dataset."""

import re
from collections.abc import Iterator, Mapping

from optimizer.anatomy import assemble_case, cropped
from optimizer.errors import InputError
from optimizer.formats.dicom import ct, files
from optimizer.formats.dicom.grid import choose_grid
from optimizer.formats.dicom.grouping import Bundle
from optimizer.formats.dicom.references import References
from optimizer.formats.dicom.structures import StructureSet, structure_set_from
from optimizer.formats.structure_names import name_for_other_body, named_outline
from optimizer.model.case import BODY, BULKY_CC, Case, Grid, Position, Structure
from optimizer.model.contours import Contours
from optimizer.model.dataset import Dataset, DicomSource
from optimizer.model.protocol import Role
from optimizer.names import is_target_like, normal_form, propose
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
        drawn = structure_set_from(files.read_whole(member), member, series.z_mm, frame_uid, people)
    warnings += [*_doubts(bundle, drawn), *drawn.warnings]
    case = _case(bundle, drawn, name, position, [*warnings, *references.warnings])
    uids = series.first.study_uid, frame_uid, bundle.structure_set.uid
    source = DicomSource(*uids) if all(map(files.storable_uid, uids)) else None
    return Dataset(case, references.doses, references.plans, source)


def _case(
    bundle: Bundle, drawn: StructureSet, name: str, position: Position, warnings: list[str]
) -> Case:
    contours = {n: found for n, found in drawn.contours.items() if not _is_equipment(n, drawn)}
    if equipment := [n for n in drawn.contours if n not in contours]:
        warnings.append(
            f"Left out, as couch, fixation or bolus, which the dose does not account for: "
            f"{listing(equipment)}."
        )
    if not contours:
        raise InputError(f"{bundle.structure_set.member.label} has no structure with a volume.")
    outline_name = _outline_name(contours, drawn.types)
    grid = _grid(bundle, contours, drawn.types, outline_name)
    structures = {n: Structure.from_contours(n, found, grid) for n, found in contours.items()}
    if not any(structure.voxels.size for structure in structures.values()):
        raise InputError("All structures lie outside the CT, so they were not drawn on it.")
    outline = structures.pop(outline_name) if outline_name else None
    if BODY in structures:
        renamed = name_for_other_body(list(contours), warnings)
        structures[BODY] = Structure.from_contours(renamed, contours[BODY], grid)
    hu, ct_warnings = ct.read_hu(
        bundle.series, grid, bundle.structure_set.slice_uids | drawn.slice_uids
    )
    kept = list(structures.values())
    notes = [*ct_warnings, *warnings, *_past_the_ct(kept, grid)]
    if not outline:
        notes.append("There is no body contour, so the body is taken from the CT.")
    return cropped(assemble_case(name, grid, hu, kept, notes, outline=outline, position=position))


def _is_equipment(name: str, drawn: StructureSet) -> bool:
    is_named_so = _EQUIPMENT_NAME.match(normal_form(name))
    return drawn.types[name] in _EQUIPMENT_TYPES or bool(is_named_so)


def _outline_name(contours: Mapping[str, Contours], types: Mapping[str, str]) -> str | None:
    volumes_cc = {name: found.volume_cc for name, found in contours.items()}
    typed = (name for name in contours if types[name] == "EXTERNAL")
    return max(typed, key=volumes_cc.__getitem__, default=None) or named_outline(volumes_cc)


def _grid(
    bundle: Bundle, contours: Mapping[str, Contours], types: Mapping[str, str], outline: str | None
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
        list(contours.values()),
        has_outline=outline is not None,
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
            "These are in the CT's frame of reference, but under another patient's name or ID; "
            f"check that they belong to it: {listing(strangers)}."
        )


def _past_the_ct(structures: list[Structure], grid: Grid) -> Iterator[str]:
    for structure in structures:
        on_grid_cc = structure.filled.sum() * grid.voxel_cc
        if (share_pct := 100 * (1 - on_grid_cc / structure.volume_cc(grid))) >= _NOTABLE_PCT:
            yield f"{share_pct:.0f} % of {structure.name} lies past the CT, and gets no dose."
