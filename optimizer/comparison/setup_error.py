"""A finished plan's dose, computed again for a patient who lies a little off."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optimizer.analysis.assess import assess
from optimizer.analysis.shown import outside_organs
from optimizer.anatomy.derived import with_derived
from optimizer.comparison.materials import with_densities
from optimizer.dose.geometry import Beam
from optimizer.matching.unmargined import unmargined
from optimizer.model.assessment import Assessment, Dvh
from optimizer.model.case import Case, Point
from optimizer.model.dose_model import DOSE_MODEL
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.model.setup_error import SHIFTS, DvhBand, SetupError, ShiftedGoal


def setup_error(
    case: Case,
    intent: Intent,
    settings: Settings,
    machine: Machine,
    isocentre_mm: Point,
    fluences: Sequence[Fluence],
    *,
    call: Callable[[Callable[[], Assessment]], Assessment] = lambda work: work(),
    on_progress: Callable[[float], None] = lambda _: None,
) -> SetupError:
    """From the case as it was imported, and what the plan was made from.

    The stored dose takes no part, as it may be of an older dose model. The work loads numba, so a
    site's worker passes a `call` that does it in a child. `on_progress` may raise, to end it.
    """
    case = with_derived(with_densities(case, settings, machine), intent.derived)
    chosen = unmargined(case, intent)
    names = chosen.intent.structure_names
    case = replace(case, structures=tuple(s for s in case.structures if s.name in names.values()))
    judging = replace(chosen.intent, derived=())
    offsets_mm = [(0.0, 0.0, 0.0), *(shift.offset_mm for shift in SHIFTS)]
    found: list[Assessment] = []
    for offset_mm in offsets_mm:
        on_progress(len(found) / len(offsets_mm))
        # To the patient who has moved one way, the isocentre has moved the other.
        x, y, z = np.subtract(isocentre_mm, offset_mm).tolist()
        found.append(call(partial(_assessed, case, judging, machine, (x, y, z), fluences)))
    goals = [
        ShiftedGoal(own, tuple(shifted), own.region in chosen.judged, chosen.ptvs.get(own.region))
        for own, *shifted in zip(*(each.goals for each in found), strict=True)
    ]
    places = {region: place for place, region in enumerate(chosen.judged)}
    goals.sort(key=lambda goal: places.get(goal.nominal.region, len(places)))
    bands = (_band(region, judging, found) for region in chosen.judged)
    outside = outside_organs(intent, case.warnings)
    return SetupError(SHIFTS, DOSE_MODEL, tuple(goals), tuple(bands), chosen.notes, outside)


def _assessed(
    case: Case, intent: Intent, machine: Machine, isocentre_mm: Point, fluences: Sequence[Fluence]
) -> Assessment:
    from optimizer.dose.aperture import Aperture
    from optimizer.dose.engine import DoseEngine, as_rows

    engine, voxels = DoseEngine(case, machine), case.body.voxels
    points_mm = as_rows(case.grid.centres_mm(voxels))
    dose_gy = np.zeros(case.grid.shape, dtype=np.float32)
    for fluence in fluences:
        beam = Beam.along(fluence.direction, isocentre_mm, case.position)
        dose_gy.ravel()[voxels] += engine.dose(
            beam, Aperture.of(fluence), fluence.weights, points_mm
        )
    return assess(case, intent, dose_gy)


def _band(region: str, intent: Intent, assessments: Sequence[Assessment]) -> DvhBand:
    doses = [dose for each in assessments for dose in each.structures if dose.region == region]
    curves = np.array(list(_on_one_axis([dose.dvh for dose in doses])))
    nominal, least, most = (tuple(c.tolist()) for c in (curves[0], curves.min(0), curves.max(0)))
    own, prescription_gy = doses[0], intent.protocol.prescription_gy(region)
    return DvhBand(
        own.structure, own.volume_cc, prescription_gy, own.dvh.step_gy, nominal, least, most
    )


def _on_one_axis(dvhs: Sequence[Dvh]) -> Iterator[list[float]]:
    """That of the first, lengthened to the highest dose of any."""
    step_gy = dvhs[0].step_gy
    axis_gy = np.arange(0, max(len(dvh.volume_pct) * dvh.step_gy for dvh in dvhs), step_gy)
    for dvh in dvhs:
        own_gy = np.arange(len(dvh.volume_pct)) * dvh.step_gy
        yield np.interp(axis_gy, own_gy, dvh.volume_pct).round(4).tolist()
