"""The clinic's own plans and doses. A dose is kept only if it is that of a whole plan."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from optimizer.formats.dicom import files
from optimizer.formats.dicom.dose import BeamKey, StoredDose, dose_from
from optimizer.formats.dicom.grouping import Bundle
from optimizer.formats.dicom.headers import Header
from optimizer.formats.dicom.plan import StoredPlan, plan_from
from optimizer.model.case import Position
from optimizer.model.dataset import ClinicPlan, ReferenceDose
from optimizer.model.dose import DoseGrid
from optimizer.wording import counted, listing

MAX_HELD_DOSE_VOXELS = 160_000_000


@dataclass
class _BeamSum:
    dose: DoseGrid | None
    """None once a beam has come on another grid."""
    beams: list[BeamKey] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)


class References:
    """Reads a bundle's plans and doses, one dose at a time."""

    def __init__(self, bundle: Bundle, position: Position) -> None:
        self.warnings: list[str] = []
        self._left_out: dict[str, list[str]] = defaultdict(list)
        self._plans: list[StoredPlan] = []
        self._strange_plan_uids: set[str] = set()
        self._wholes: list[tuple[tuple[str, ...], DoseGrid]] = []
        self._sums: dict[str, _BeamSum] = {}
        for header in bundle.plans:
            self._read_plan(header, bundle, position)
        for header in bundle.doses:
            self._read_dose(header, bundle)
        for plan in self._plans:
            self._finish_sum(plan)
            self.warnings += [f"{self._name(plan)} {remark}." for remark in plan.remarks]
        for why, labels in self._left_out.items():
            self.warnings.append(f"Left out, {why}: {listing(labels)}.")

    @property
    def people(self) -> frozenset[str]:
        return frozenset().union(*(plan.people for plan in self._plans))

    @property
    def plans(self) -> tuple[ClinicPlan, ...]:
        usable = (plan for plan in self._plans if plan.gantry_deg)
        return tuple(ClinicPlan(self._name(p), p.gantry_deg, p.isocentre_mm) for p in usable)

    @property
    def doses(self) -> tuple[ReferenceDose, ...]:
        doses = (dose for _, dose in self._wholes)
        return tuple(map(ReferenceDose, self._dose_names(), doses))

    def _name(self, plan: StoredPlan) -> str:
        return _numbered("Clinic plan", self._plans.index(plan), self._plans)

    def _dose_names(self) -> Iterator[str]:
        for place, (plan_uids, _) in enumerate(self._wholes):
            name = _numbered("Clinic dose", place, self._wholes)
            plans = [str(n) for n, plan in enumerate(self._plans, 1) if plan.uid in plan_uids]
            if len(plan_uids) > 1:
                yield f"{name} (sum of {len(plan_uids)} plans)"
            else:
                yield f"{name} (plan {plans[0]})" if plans and len(self._plans) > 1 else name

    def _read_plan(self, header: Header, bundle: Bundle, position: Position) -> None:
        with files.reading(header.member):
            plan = plan_from(files.read_whole(header.member), header.member, position)
        is_ours = bundle.structure_set.uid in plan.structure_set_uids
        if plan.structure_set_uids & bundle.other_structure_uids or not (
            is_ours or header.frame_uids
        ):
            self._strange_plan_uids.add(plan.uid)
            self._left_out["as not made for this structure set"].append(header.member.label)
        elif is_ours or not plan.structure_set_uids:
            self._plans.append(plan)
        else:
            remark = "names another structure set, in the same frame of reference"
            self._plans.append(replace(plan, remarks=(*plan.remarks, remark)))

    def _read_dose(self, header: Header, bundle: Bundle) -> None:
        label = header.member.label
        try:
            with files.reading(header.member):
                stored = dose_from(files.read_whole(header.member), header.member)
        except files.UnsupportedError as refusal:
            self.warnings.append(f"Left out: {refusal}")
            return
        if why := self._obstacle(stored, bundle):
            self._left_out[why].append(label)
            return
        self.warnings += stored.warnings
        if stored.is_whole_plan:
            self._wholes.append((stored.plan_uids, stored.dose))
        else:
            self._add_beam(stored, label)

    def _obstacle(self, stored: StoredDose, bundle: Bundle) -> str | None:
        held = [*(dose for _, dose in self._wholes), *(s.dose for s in self._sums.values())]
        voxels = sum(dose.dose_gy.size for dose in (stored.dose, *held) if dose)
        has_plan = any(stored.plan_uids == (plan.uid,) for plan in self._plans)
        if self._strange_plan_uids.intersection(stored.plan_uids):
            return "as not made for this structure set"
        if bundle.series.first.frame_uids and not stored.frame_of_reference_uid:
            return "as a dose that names no frame of reference"
        if not stored.dose.dose_gy.any():
            return "as a dose that is zero everywhere"
        if voxels > MAX_HELD_DOSE_VOXELS:
            return f"as past the limit of {MAX_HELD_DOSE_VOXELS:,} voxels for a patient's doses"
        if stored.is_whole_plan or (stored.summation_type == "BEAM" and has_plan):
            return None
        if stored.summation_type == "BEAM":
            return "as beam doses whose plan is not there to show that they are all of it"
        return f"as no whole plan's dose (summation type {stored.summation_type or 'unknown'})"

    def _add_beam(self, stored: StoredDose, label: str) -> None:
        total = self._sums.setdefault(stored.plan_uids[0], _BeamSum(stored.dose))
        if total.labels and total.dose:
            total.dose = _added(total.dose, stored.dose)
        total.beams += stored.beams or [(None, None)]
        total.labels.append(label)

    def _finish_sum(self, plan: StoredPlan) -> None:
        if not (total := self._sums.pop(plan.uid, None)):
            return
        # Where there is one fraction group, files often leave its number out.
        groups = {group for group, _ in plan.treating_beams}
        beams = [(*groups, key[1]) if len(groups) == 1 else key for key in total.beams]
        if any(plan_uids == (plan.uid,) for plan_uids, _ in self._wholes):
            why = "as beam doses of a plan whose whole dose is there"
        elif len(beams) != len(plan.treating_beams) or set(beams) != plan.treating_beams:
            wanted = counted(len(plan.treating_beams), "beam")
            why = f"as beam doses that are not one for each of their plan's {wanted}"
        elif not total.dose:
            why = "as beam doses on different grids"
        else:
            self._wholes.append(((plan.uid,), total.dose))
            self.warnings.append(
                f"The dose of {self._name(plan)} is the sum of "
                f"{counted(len(total.labels), 'beam dose')}."
            )
            return
        self._left_out[why] += total.labels


def _added(first: DoseGrid, second: DoseGrid) -> DoseGrid | None:
    is_same_grid = first.dose_gy.shape == second.dose_gy.shape and all(
        np.allclose(a, b, rtol=0, atol=0.01)
        for a, b in zip(first.axes_mm, second.axes_mm, strict=True)
    )
    return replace(first, dose_gy=first.dose_gy + second.dose_gy) if is_same_grid else None


def _numbered(name: str, place: int, among: Sequence[object]) -> str:
    return f"{name} {place + 1}" if len(among) > 1 else name
