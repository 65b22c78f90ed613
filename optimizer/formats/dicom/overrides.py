"""The densities that a structure set gives its regions, in place of the CT's."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import nan

import numpy as np
from pydicom.dataset import Dataset

from optimizer.formats.dicom.files import code, items, number
from optimizer.model.case import Case, Override, Structure
from optimizer.model.contours import Contours
from optimizer.model.density import MAX_DENSITY
from optimizer.wording import listing

_ELECTRON, _MASS = "REL_ELEC_DENSITY", "REL_MASS_DENSITY"
_OTHERS = (
    "EFFECTIVE_Z",
    "EFF_Z_PER_A",
    "REL_STOP_RATIO",
    "ELEM_FRACTION",
    "MEAN_EXCI_ENERGY",
)
"""Only the standard's terms are shown, since any other text might name a person."""
_MASS_DENSITIES = (0.0, 1.0, 1.19, 1.92, 2.70, 4.54, 7.87, 19.3, MAX_DENSITY)
_ELECTRON_DENSITIES = (0.0, 1.0, 1.156, 1.78, 2.34, 3.76, 6.60, 13.95, 18.0)
"""Mass density times Z/A, over water's: water, PMMA, cortical bone, Al, Ti, Fe and Au."""
_INSIDE = 0.05
"""With less of it in the body, a couch or a mask only touches the skin."""

Stated = Mapping[str, tuple[float, str]]
"""By a region's name, its relative electron density and where that comes from."""


def stated_densities(tags: Dataset, numbers: Mapping[str, int]) -> tuple[Stated, list[str]]:
    """For the regions with these ROI numbers, and warnings on what is not used."""
    names = {float(key): name for name, key in numbers.items()}
    properties: dict[str, dict[str, set[float]]] = defaultdict(lambda: defaultdict(set))
    for observation in items(tags, "RTROIObservationsSequence"):
        if not (name := names.get(_value(observation, "ReferencedROINumber"))):
            continue
        listed = items(observation, "ROIPhysicalPropertiesSequence")
        for item in listed:
            kind = code(item, "ROIPhysicalProperty")
            kind = kind if kind in (_ELECTRON, _MASS, *_OTHERS) else "a property that is not known"
            properties[name][kind].add(_value(item, "ROIPhysicalPropertyValue"))
        if not listed and code(observation, "MaterialID"):
            properties[name]["a material's name"] = set()
    stated, warnings = {}, []
    ignored: dict[str, list[str]] = defaultdict(list)
    for name, given in properties.items():
        kind = next((kind for kind in (_ELECTRON, _MASS) if kind in given), "")
        if not kind:
            warnings.append(
                f"{name} has {listing(given)} but no density, so the CT's density holds there."
            )
            continue
        value, *rivals = given[kind]
        if rivals or not 0 <= value <= MAX_DENSITY:
            warnings.append(
                f"The density override of {name} is not applied: its {kind} is not one number "
                f"from 0 to {MAX_DENSITY:g}."
            )
        elif kind == _ELECTRON:
            stated[name] = value, "the structure set"
        else:
            density = round(float(np.interp(value, _MASS_DENSITIES, _ELECTRON_DENSITIES)), 4)
            stated[name] = density, f"the structure set's mass density of {value:g}"
        if others := [other for other in given if other not in (_ELECTRON, _MASS)]:
            ignored[listing(others)].append(name)
    warnings += [
        f"The dose follows density alone, and ignores {kinds} of {listing(found)}."
        for kinds, found in ignored.items()
    ]
    return stated, warnings


def with_overrides(
    case: Case,
    stated: Stated,
    regions: Mapping[str, Structure],
    equipment: Mapping[str, Contours],
) -> Case:
    """`regions` hold wherever they lie, and `equipment` only as far as it is in the body."""
    overrides, unused = [], []
    for name, (density, source) in stated.items():
        region = _in_body(case, name, equipment[name]) if name in equipment else regions.get(name)
        if region and region.voxels.size:
            overrides.append(Override(region, density, source))
        else:
            unused.append(name)
    applied = {name: value for name, value in stated.items() if name not in unused}
    notes = _notes(applied, [n for n in applied if n in equipment], unused, equipment)
    return replace(case, overrides=tuple(overrides), warnings=(*case.warnings, *notes))


def _notes(
    applied: Stated, clipped: list[str], unused: list[str], equipment: Mapping[str, Contours]
) -> Iterator[str]:
    if applied:
        values = (f"{name} = {density:.4g}" for name, (density, _) in applied.items())
        yield (
            "The structure set overrides the CT with these electron densities relative to water: "
            f"{listing(values, most=40)}."
        )
    if converted := [name for name, (_, source) in applied.items() if "mass" in source]:
        yield f"The electron density is converted from a mass density for {listing(converted)}."
    if clipped:
        yield f"Only what lies in the body attenuates the beams, of {listing(clipped)}."
    if outside := [name for name in unused if name in equipment]:
        yield (
            f"The density override is not applied to {listing(outside)}: a couch or fixation "
            "outside the body does not attenuate the beams here."
        )
    if empty := [name for name in unused if name not in equipment]:
        yield f"The density override is not applied, for want of a volume, to {listing(empty)}."


def _in_body(case: Case, name: str, contours: Contours) -> Structure | None:
    voxels, fractions = contours.fill(case.grid.borders_mm)
    body = np.zeros(case.hu.size, dtype=np.float32)
    body[case.body.voxels] = case.body.filled
    # In the skin's voxels, it is in the body only as far as the two cannot lie side by side.
    inside = np.minimum(fractions, fractions + body[voxels] - 1)
    kept = (inside > 0) & (body[voxels] > 0)
    if inside[kept].sum() * case.grid.voxel_cc < _INSIDE * contours.volume_cc:
        return None
    return Structure(name, voxels[kept], inside[kept])


def _value(item: Dataset, keyword: str) -> float:
    """Not a number where it is absent or damaged, which must not get the patient refused."""
    try:
        found = number(item, keyword)
    except ValueError:
        return nan
    return nan if found is None else found
