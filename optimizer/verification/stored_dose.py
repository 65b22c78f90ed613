"""The metrics of a DICOM dose in a DICOM structure set, with neither CT nor protocol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from optimizer.analysis.assess import uncovered_sentence
from optimizer.analysis.indices import conformity_index, homogeneity_index
from optimizer.analysis.sampling import sample_contours
from optimizer.anatomy.names import is_target_like
from optimizer.errors import InputError
from optimizer.formats.dicom import StoredDose, StructureSet
from optimizer.model.dose import DoseGrid
from optimizer.model.metrics import Metric
from optimizer.model.protocol import MAX_DOSE_GY
from optimizer.model.slices import THICKEST_SLICE_MM
from optimizer.wording import listing

_TARGET_TYPES = ("PTV", "CTV", "GTV")


@dataclass(frozen=True)
class StructureMetrics:
    name: str
    volume_cc: float
    metrics: dict[str, float | None]
    """By the text that asked for each. None where the dose does not reach the structure."""
    uncovered_pct: float
    conformity_index: float | None
    homogeneity_index: float | None


def check_request(metrics: Sequence[str], prescription_gy: float | None) -> None:
    if prescription_gy is not None and not 0 < prescription_gy <= MAX_DOSE_GY:
        raise InputError(
            f"The prescription must be above 0 and at most {MAX_DOSE_GY:g} Gy, "
            f"not {prescription_gy:g}."
        )
    for metric in map(Metric.parse, metrics):
        if metric.is_relative and prescription_gy is None:
            raise InputError(f"{metric} has a dose in %, which needs --prescription-gy.")


def measure(
    drawn: StructureSet, stored: StoredDose, metrics: Sequence[str], prescription_gy: float | None
) -> tuple[list[StructureMetrics], list[str]]:
    """Each structure that has a volume, in the file's order; and the warnings."""
    if len({drawn.frame_of_reference_uid, stored.frame_of_reference_uid} - {""}) > 1:
        raise InputError(
            "The dose is in another frame of reference than the structure set, so they do not "
            "belong together."
        )
    if not drawn.contours:
        raise InputError("The structure set has no structure with a volume.")
    found = [
        _measure(name, drawn, stored.dose, metrics, prescription_gy) for name in drawn.contours
    ]
    return found, [*_doubts(drawn, stored), *stored.warnings, *drawn.warnings, *_uncovered(found)]


def _measure(
    name: str,
    drawn: StructureSet,
    dose: DoseGrid,
    metrics: Sequence[str],
    prescription_gy: float | None,
) -> StructureMetrics:
    samples = sample_contours(drawn.contours[name], dose)
    is_reached = samples.uncovered_pct < 100
    conformity = homogeneity = None
    if prescription_gy and (drawn.types[name] in _TARGET_TYPES or is_target_like(name)):
        conformity = conformity_index([samples], prescription_gy, dose)
        homogeneity = homogeneity_index(samples)
    return StructureMetrics(
        name,
        drawn.contours[name].volume_cc,
        {text: samples.value(text, prescription_gy) if is_reached else None for text in metrics},
        samples.uncovered_pct,
        conformity,
        homogeneity,
    )


def _doubts(drawn: StructureSet, stored: StoredDose) -> Iterator[str]:
    if not stored.summation_type:
        yield "The dose does not say whether it is a whole plan's; it is used as stored."
    elif not stored.is_whole_plan:
        unless = " unless that has a single fraction group" * (stored.summation_type == "FRACTION")
        yield (
            f"The dose is of type {stored.summation_type}, not a whole plan's{unless}; "
            "it is used as stored."
        )
    if not (drawn.frame_of_reference_uid and stored.frame_of_reference_uid):
        yield "The dose or the structure set names no frame of reference; check that they match."
    thickest_mm = {name: np.diff(each.slabs_mm).max() for name, each in drawn.contours.items()}
    if thick := [name for name, mm in thickest_mm.items() if mm > THICKEST_SLICE_MM]:
        yield (
            f"With no CT, the contours of {listing(thick)} are taken as slices up to "
            f"{max(thickest_mm.values()):.0f} mm thick. If they are key slices, the volumes are "
            "too large."
        )
    if not stored.dose.dose_gy.any():
        yield "The dose is zero everywhere."


def _uncovered(structures: Sequence[StructureMetrics]) -> Iterator[str]:
    for each in structures:
        if each.uncovered_pct == 100:
            yield f"{each.name} lies outside the dose grid, so it has no metrics."
        elif each.uncovered_pct:
            yield (
                f"{uncovered_sentence(each.name, each.uncovered_pct)}, past the dose grid. That "
                "part counts as 0 Gy, so the metrics are lower bounds."
            )
