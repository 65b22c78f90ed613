"""Cases and plans' doses as bytes: NumPy's npz with a JSON header, and never a pickle."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.formats.records import check_format
from optimizer.model.case import BODY, Case, Grid, Override, Position, Structure
from optimizer.model.contours import Contours
from optimizer.model.delivery import Field, Technique
from optimizer.model.density import MetalPixels
from optimizer.model.dose import DoseGrid
from optimizer.model.plan import Fluence, PlanDose
from optimizer.model.recalculation import ClinicDelivery, ClinicField

_CASE = ("bao-case", 3)
_PLAN_DOSE = ("bao-delivery", 2)
_DOSE = ("bao-dose", 1)
_CLINIC_DELIVERY = ("bao-clinic-delivery", 1)
_FLUENCE_NUMBERS = ("gantry_deg", "couch_deg", "beamlet_mm", "first_row", "first_column")
_FIELD_NUMBERS = ("gantry_deg", "couch_deg", "collimator_deg", "mu", "dose_rate_mu_min")
_FIELD_ARRAYS = ("meterset_weights", "leaves_mm", "jaws_mm")

_Arrays = dict[str, NDArray[Any]]


def dump_case(case: Case) -> bytes:
    drawn = (case.body, *case.structures)
    regions = [*drawn, *(each.region for each in case.overrides if each.region not in drawn)]
    header = {
        "name": case.name,
        "grid": asdict(case.grid),
        "structures": [structure.name for structure in case.structures],
        "warnings": case.warnings,
        "position": case.position,
        "outline_name": case.outline_name,
        "field_of_view_mm": case.field_of_view_mm,
        "other_regions": [region.name for region in regions[len(drawn) :]],
        "overrides": [
            {"region": regions.index(each.region), "density": each.density, "source": each.source}
            for each in case.overrides
        ],
    }
    arrays: _Arrays = {"hu": case.hu}
    for number, structure in enumerate(regions):
        arrays |= {f"{number}_{key}": array for key, array in _parts(structure).items()}
    if case.metal:
        arrays |= {f"metal_{key}": array for key, array in asdict(case.metal).items()}
    return _dump(_CASE, header, arrays)


def parse_case(data: bytes) -> Case:
    with _parse(_CASE, data) as (header, arrays):
        # Versions 1 and 2 have no overrides, no metal and no field of view.
        names = enumerate((BODY, *header["structures"], *header.get("other_regions", ())))
        regions = [_structure(name, arrays, f"{number}_") for number, name in names]
        body, *structures = regions[: 1 + len(header["structures"])]
        overrides = tuple(
            Override(regions[each["region"]], each["density"], each["source"])
            for each in header.get("overrides", ())
        )
        metal = _named(arrays, "metal_")
        return Case(
            header["name"],
            _grid(header),
            arrays["hu"],
            body,
            tuple(structures),
            tuple(header["warnings"]),
            Position(header["position"]),
            header["outline_name"],
            overrides,
            MetalPixels(**metal) if metal else None,
            tuple(circle) if (circle := header.get("field_of_view_mm")) else None,
        )


def fingerprint(case: Case) -> str:
    """Equal for cases with the same CT, contours and overrides, whatever they are called."""
    digest = hashlib.sha256(f"{case.grid!r}{case.position}".encode() + case.hu.tobytes())
    for filling in sorted(s.voxels.tobytes() + s.filled.tobytes() for s in case.structures):
        digest.update(hashlib.sha256(filling).digest())
    for density, voxels in sorted((o.density, o.region.voxels.tobytes()) for o in case.overrides):
        digest.update(hashlib.sha256(f"{density:g}".encode() + voxels).digest())
    return digest.hexdigest()


def dump_plan_dose(plan_dose: PlanDose) -> bytes:
    header = {
        "grid": asdict(plan_dose.grid),
        "fluences": [_numbers(fluence, _FLUENCE_NUMBERS) for fluence in plan_dose.fluences],
        "fields": [
            {"technique": field.technique, **_numbers(field, _FIELD_NUMBERS)}
            for field in plan_dose.fields
        ],
    }
    arrays = {f"fluence_{n}": fluence.weights for n, fluence in enumerate(plan_dose.fluences)}
    for n, field in enumerate(plan_dose.fields):
        parts = {f"field_{n}_{name}": getattr(field, name) for name in _FIELD_ARRAYS}
        arrays |= {key: array for key, array in parts.items() if array is not None}
    return _dump(_PLAN_DOSE, header, {"dose_gy": plan_dose.dose_gy, **arrays})


def parse_plan_dose(data: bytes) -> PlanDose:
    with _parse(_PLAN_DOSE, data) as (header, arrays):
        fluences = tuple(
            Fluence(**beam, weights=arrays[f"fluence_{n}"])
            for n, beam in enumerate(header["fluences"])
        )
        # Version 1 has no fields, and its fluences are at couch 0.
        stored = enumerate(header.get("fields", ()))
        with_leaves = tuple(_field(each, _named(arrays, f"field_{n}_")) for n, each in stored)
        return PlanDose(fluences, _grid(header), arrays["dose_gy"], with_leaves)


def dump_dose(dose: DoseGrid) -> bytes:
    arrays = {field.name: getattr(dose, field.name) for field in fields(dose)}
    return _dump(_DOSE, {}, {name: array for name, array in arrays.items() if array is not None})


def parse_dose(data: bytes) -> DoseGrid:
    with _parse(_DOSE, data) as (_, arrays):
        return DoseGrid(**arrays)


def plain_gamma(gamma: DoseGrid) -> bytes:
    """For other programs: `gamma`, with NaN where it is not taken, and its axes."""
    buffer, (x_mm, y_mm, z_mm) = io.BytesIO(), gamma.axes_mm
    values = np.where(np.asarray(gamma.covered), gamma.dose_gy, np.nan)
    np.savez_compressed(buffer, gamma=values, x_mm=x_mm, y_mm=y_mm, z_mm=z_mm)
    return buffer.getvalue()


def dump_clinic_delivery(delivery: ClinicDelivery) -> bytes:
    """Without its names, so that equal leaves give equal bytes."""
    headers = []
    arrays: dict[str, Any] = {}
    for n, each in enumerate(delivery.fields):
        field = {"technique": each.field.technique, **_numbers(each.field, _FIELD_NUMBERS)}
        headers.append(vars(each) | {"field": field})
        parts = {f"field_{n}_{name}": getattr(each.field, name) for name in _FIELD_ARRAYS}
        arrays |= {key: array for key, array in parts.items() if array is not None}
    return _dump(_CLINIC_DELIVERY, {"fields": headers, "obstacles": delivery.obstacles}, arrays)


def parse_clinic_delivery(data: bytes, name: str) -> ClinicDelivery:
    with _parse(_CLINIC_DELIVERY, data) as (header, arrays):
        found = []
        for n, each in enumerate(header["fields"]):
            parts: dict[str, Any]
            parts = {key: tuple(v) if isinstance(v, list) else v for key, v in each.items()}
            parts["field"] = _field(each["field"], _named(arrays, f"field_{n}_"))
            parts["position"] = Position(each["position"])
            found.append(ClinicField(**parts))
        return ClinicDelivery(name, tuple(found), tuple(header["obstacles"]))


def _numbers(value: object, names: tuple[str, ...]) -> dict[str, float]:
    """As Python's own numbers, which JSON takes. Whole ones stay whole."""
    return {name: np.asarray(getattr(value, name)).item() for name in names}


def _field(header: dict[str, Any], arrays: _Arrays) -> Field:
    parts: dict[str, Any] = {"leaves_mm": None, **header, **arrays}
    return Field(technique=Technique(parts.pop("technique")), **parts)


def _parts(structure: Structure) -> _Arrays:
    # The steps between indices are mostly 1, and pack far better than the indices.
    parts: _Arrays = {"steps": np.diff(structure.voxels, prepend=np.int32(0))}
    if structure.fractions is not None:
        parts["fractions"] = structure.fractions
    if contours := structure.contours:
        parts |= {field.name: getattr(contours, field.name) for field in fields(contours)}
    return parts


def _named(arrays: _Arrays, prefix: str) -> _Arrays:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _structure(name: str, arrays: _Arrays, prefix: str) -> Structure:
    parts = _named(arrays, prefix)
    voxels, fractions = parts.pop("steps").cumsum(dtype=np.int32), parts.pop("fractions", None)
    return Structure(name, voxels, fractions, Contours(**parts) if parts else None)


def _grid(header: dict[str, Any]) -> Grid:
    sides: dict[str, Any] = {field: tuple(values) for field, values in header["grid"].items()}
    return Grid(**sides)


def _dump(kind: tuple[str, int], header: dict[str, Any], arrays: _Arrays) -> bytes:
    text = json.dumps({"format": kind[0], "version": kind[1], **header})
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, header=np.array(text), **arrays)
    return buffer.getvalue()


@contextmanager
def _parse(kind: tuple[str, int], data: bytes) -> Iterator[tuple[dict[str, Any], _Arrays]]:
    """Whatever goes wrong while the value is built from the parts is damage to the file too."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(arrays.pop("header").item())
        check_format(header["format"], header["version"], *kind)
        yield header, arrays
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError):
        raise InputError(f"The stored {kind[0]} file is damaged.") from None
