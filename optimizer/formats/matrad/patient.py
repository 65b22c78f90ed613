"""From matRad's `ct` and `cst` to a case."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.anatomy.body import assemble_case, with_metal
from optimizer.errors import InputError
from optimizer.formats.machines import default_machine
from optimizer.formats.matrad.geometry import Layout, field, is_numeric, numbers
from optimizer.formats.matrad.matfile import read_variables
from optimizer.formats.matrad.values import Place, Value
from optimizer.formats.sources import Member, file_member
from optimizer.formats.structure_names import (
    MAX_NAME_LENGTH,
    MAX_STRUCTURES,
    distinct_names,
    name_for_other_body,
    named_outline,
)
from optimizer.model.case import BODY, Grid, Position, Structure
from optimizer.model.dataset import Dataset
from optimizer.wording import listing

_NAME, _TYPE, _INDICES = 1, 2, 3
"""Columns of `cst`."""
_FIRST = (0, 0)
"""The cell of the first CT scenario."""
_DENSEST = 25.0
"""No material is so many times as dense as water."""


def read_dataset(source: Member | Path, name: str) -> Dataset:
    """The case gets this `name`."""
    member = source if isinstance(source, Member) else file_member(source)
    label = member.label
    variables = read_variables(member, _is_needed)
    ct, cst = variables.get("ct"), variables.get("cst")
    if not isinstance(ct, dict) or not isinstance(cst, np.ndarray):
        raise InputError(f"{label} holds no matRad patient, which needs the variables ct and cst.")
    warnings = list(_scenario_notes(ct))
    if not (cube := _cube(ct.pop("cubeHU", None), label)).size:
        cube = _hu_from_density(member)
        warnings.append("The file has densities but no HU, so the CT's values are made from them.")
    layout = Layout.of(ct, cube.shape, label)
    hu, metal = layout.hu(cube), layout.metal(cube)
    del cube
    if layout.grid != layout.cube:
        sizes = " × ".join(f"{size_mm:.3g}" for size_mm in layout.grid.spacing_mm)
        warnings.append(f"The CT's voxels are merged to {sizes} mm for planning.")
    position = _position(ct, warnings)
    structures = _structures(cst, layout, label, warnings)
    outline = _take_outline(structures, layout.grid, warnings)
    case = assemble_case(
        name, layout.grid, hu, structures, warnings, outline=outline, position=position
    )
    return Dataset(case if metal is None else with_metal(case, metal))


def _take_outline(structures: list[Structure], grid: Grid, warnings: list[str]) -> Structure | None:
    """Remove the outline from the structures, where one of them is it."""
    name = named_outline({each.name: each.volume_cc(grid) for each in structures})
    outline = next((each for each in structures if each.name == name), None)
    if outline:
        structures.remove(outline)
    else:
        warnings.append("No structure is the patient's outline, so the body is taken from the CT.")
    names = [each.name for each in structures]
    if BODY in names:
        place = names.index(BODY)
        structures[place] = replace(structures[place], name=name_for_other_body(names, warnings))
    return outline


def _is_needed(place: Place) -> bool:
    """Of `dicomInfo`, which may name the patient, only two fields are ever read."""
    match place:
        case ("ct" | "cst",) | ("ct", "resolution", "x" | "y" | "z"):
            return True
        case ("ct", "cubeHU" | "cubeDim" | "numOfCtScen" | "resolution" | "dicomInfo"):
            return True
        case ("ct", "x" | "y" | "z") | ("ct", "cubeHU", (0, 0)):
            return True
        case ("ct", "dicomInfo", "ImagePositionPatient" | "PatientPosition"):
            return True
        case ("cst", (int(row), column)) | ("cst", (int(row), column), (0, 0)):
            # A longer table is refused, so its other rows need not be read.
            return row < MAX_STRUCTURES and column in (_NAME, _TYPE, _INDICES)
    return False


def _first(value: Value) -> Value:
    """The first scenario's. Early releases of matRad had no cell around it."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value[_FIRST] if value.size else np.empty(0)
    return value


def _cube(value: Value, label: str) -> NDArray[Any]:
    """Empty where there is none."""
    cube = np.asarray(first if is_numeric(first := _first(value)) else ())
    if cube.size and cube.ndim != 3:
        raise InputError(f"The CT of {label} is no cube of several slices.")
    if cube.size and not np.isfinite([cube.min(), cube.max()]).all():
        raise InputError(f"The CT of {label} holds values that are no numbers.")
    return cube


def _hu_from_density(member: Member) -> NDArray[np.int16]:
    """The HU at which the generic machine finds these densities again."""
    path, label = ("ct", "cube", _FIRST), member.label
    ct = read_variables(member, lambda place: place == path[: len(place)]).get("ct")
    if not (density := _cube(field(ct, "cube"), label)).size:
        raise InputError(f"{label} has no CT: neither ct.cubeHU nor ct.cube holds one.")
    if density.min() < -1 or density.max() > _DENSEST:
        raise InputError(
            f"In {label}, ct.cube holds values that are no densities relative to water."
        )
    curve = default_machine().hu_to_density
    hu = np.empty(density.shape, dtype=np.int16, order="F")
    for layer in range(density.shape[2]):
        hu[..., layer] = np.interp(density[..., layer], curve.y, curve.x).round()
    return hu


def _scenario_notes(ct: dict[str, Value]) -> Iterator[str]:
    cubes = ct.get("cubeHU")
    stored = cubes.size if isinstance(cubes, np.ndarray) and cubes.dtype == object else 1
    if (count := max(stored, *numbers(ct.get("numOfCtScen"))[:1], 1)) > 1:
        yield f"The file has {count:g} CT scenarios; only the first, with its structures, is read."


def _position(ct: dict[str, Value], warnings: list[str]) -> Position:
    stated = _text(field(ct.get("dicomInfo"), "PatientPosition")).upper()
    position = Position.__members__.get(stated, Position.HFS)
    if position is not Position.HFS:
        warnings.append(
            f"The patient lies {position}, and matRad mirrors such a scan as it imports it; check "
            "left and right. Gantry angles here follow the position."
        )
    return position


def _text(value: Value) -> str:
    text = first if isinstance(first := _first(value), str) else ""
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def _structures(
    cst: NDArray[Any], layout: Layout, label: str, warnings: list[str]
) -> list[Structure]:
    if not cst.size:
        raise InputError(f"{label} has no structures: its cst is empty.")
    if cst.dtype != object or cst.shape[1] <= _INDICES:
        raise InputError(f"The cst of {label} is not matRad's table of structures.")
    if len(cst) > MAX_STRUCTURES:
        raise InputError(f"{label} is past the limit of {MAX_STRUCTURES} structures.")
    structures: dict[str, Structure] = {}
    targets = []
    wanted = [
        _text(row[_NAME])[:MAX_NAME_LENGTH].strip() or f"Structure {number}"
        for number, row in enumerate(cst, 1)
    ]
    names = distinct_names(wanted, [(not numbers(_first(row[_INDICES])).size,) for row in cst])
    for row, given, name in zip(cst, wanted, names, strict=True):
        if name != given:
            warnings.append(f"Two structures are named {given}; one is now {name}.")
        structures[name] = layout.structure(name, _indices(row[_INDICES], name, layout, label))
        if not structures[name].voxels.size:
            warnings.append(f"{name} is empty: the file lists no voxels for it.")
        elif _text(row[_TYPE]).upper() == "TARGET":
            targets.append(name)
    if targets:
        warnings.append(
            f"The file marks {listing(targets)} as TARGET; its objectives are not read."
        )
    return list(structures.values())


def _indices(value: Value, name: str, layout: Layout, label: str) -> NDArray[np.float64]:
    listed = _first(value)
    indices = numbers(listed)
    in_cube = (indices >= 1) & (indices <= prod(layout.cube.shape)) & (indices == indices.round())
    if not (is_numeric(listed) and in_cube.all()):
        raise InputError(f"In {label}, the voxels of {name} are not indices into the CT's cube.")
    return indices
