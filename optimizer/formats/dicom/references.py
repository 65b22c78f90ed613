"""The clinic's own plans and doses. A dose is kept only if it is that of a whole plan."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.dose import SESSION_TYPES, BeamKey, StoredDose, dose_from
from optimizer.formats.dicom.grouping import Bundle
from optimizer.formats.dicom.headers import Header, Kind
from optimizer.formats.dicom.leaves import delivery_from
from optimizer.formats.dicom.plan import StoredPlan, plan_from
from optimizer.model.case import Position
from optimizer.model.dataset import ClinicPlan, ReferenceDose
from optimizer.model.direction import couch_angles, gantry_angles
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import ClinicDelivery
from optimizer.wording import counted, listing

MAX_HELD_DOSE_VOXELS = 160_000_000
_MOST_SESSION_GY = 20.0
"""Few sessions give more, and few courses less."""
_LEAST_SESSION_GY = 1.0


@dataclass
class _Sum:
    """Of a plan's beam doses, or of those of its fraction groups."""

    dose: DoseGrid | None
    """None once a part has come on another grid."""
    parts: list[BeamKey] = field(default_factory=list)
    """A fraction group has no beam's number."""
    labels: list[str] = field(default_factory=list)


class References:
    """Reads a bundle's plans and doses, one dose at a time."""

    def __init__(self, bundle: Bundle, position: Position) -> None:
        self.warnings: list[str] = []
        self._left_out: dict[str, list[str]] = defaultdict(list)
        self._plans: list[StoredPlan] = []
        self._deliveries: list[ClinicDelivery] = []
        """Of those plans, in their order."""
        self._strange_plan_uids: set[str] = set()
        self._wholes: list[tuple[tuple[str, ...], DoseGrid]] = []
        self._of_only_groups: list[tuple[StoredPlan, DoseGrid, str]] = []
        self._sums: dict[tuple[str, str], _Sum] = {}
        self.skipped: tuple[str, ...] = ()
        """The files that could not be read."""
        for header in (*bundle.plans, *bundle.doses):
            try:
                if header.kind is Kind.PLAN:
                    self._read_plan(header, bundle, position)
                else:
                    self._read_dose(header, bundle)
            except InputError as refusal:
                self._skip(header.member.label, str(refusal))
        self._finish_only_groups()
        for plan in self._plans:
            self._finish_sum(plan, "FRACTION")
            self._finish_sum(plan, "BEAM")
            self.warnings += [f"{self._name(plan)} {remark}." for remark in plan.remarks]
        for why, labels in self._left_out.items():
            self.warnings.append(f"Left out, {why}: {listing(labels)}.")

    @property
    def people(self) -> frozenset[str]:
        return frozenset().union(*(plan.people for plan in self._plans))

    @property
    def plans(self) -> tuple[ClinicPlan, ...]:
        return tuple(
            ClinicPlan(
                self._name(plan), gantry_angles(beams), plan.isocentre_mm, couch_angles(beams)
            )
            for plan in self._plans
            if (beams := plan.directions)
        )

    @property
    def doses(self) -> tuple[ReferenceDose, ...]:
        doses = (dose for _, dose in self._wholes)
        return tuple(map(ReferenceDose, self._dose_names(), doses))

    @property
    def deliveries(self) -> tuple[ClinicDelivery, ...]:
        named = list(zip(self._dose_names(), self._wholes, strict=True))
        found = []
        for plan, delivery in zip(self._plans, self._deliveries, strict=True):
            own = (name for name, (uids, _) in named if plan.uid and uids == (plan.uid,))
            found.append(replace(delivery, name=self._name(plan), dose_name=next(own, None)))
        return tuple(found)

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

    def _skip(self, label: str, cause: str) -> None:
        self.skipped += (label,)
        self.warnings.append(
            f"Left out: {cause}" if label in cause else f"Left out {label}: {cause}"
        )

    def _read_plan(self, header: Header, bundle: Bundle, position: Position) -> None:
        with files.reading(header.member):
            tags = files.read_whole(header.member)
            plan, delivery = plan_from(tags, header.member, position), delivery_from(tags, position)
        is_ours = bundle.structure_set.uid in plan.structure_set_uids
        named = plan.structure_set_uids - {""}
        if named & bundle.other_structure_uids or (named and not (is_ours or header.frame_uids)):
            self._strange_plan_uids.add(plan.uid)
            self._left_out["as not made for this structure set"].append(header.member.label)
            return
        self._deliveries.append(delivery)
        if (named and is_ours) or (header.frame_uids and not named):
            self._plans.append(plan)
        else:
            remark = (
                "names another structure set, in the same frame of reference"
                if named
                else "names no structure set or frame of reference; check that it is for this CT"
            )
            self._plans.append(replace(plan, remarks=(*plan.remarks, remark)))

    def _read_dose(self, header: Header, bundle: Bundle) -> None:
        label = header.member.label
        with files.reading(header.member):
            stored = dose_from(files.read_whole(header.member), header.member)
        plan = next((plan for plan in self._plans if stored.plan_uids == (plan.uid,)), None)
        if why := self._obstacle(stored, plan, bundle):
            self._left_out[why].append(label)
            return
        self.warnings += stored.remarks
        if stored.is_whole_plan:
            self._wholes.append((stored.plan_uids, stored.dose))
        elif plan and _is_of_only_group(stored, plan):
            self._of_only_groups.append((plan, stored.dose, label))
        else:
            self._add_part(stored, label)

    def _obstacle(self, stored: StoredDose, plan: StoredPlan | None, bundle: Bundle) -> str | None:
        held = [*(dose for _, dose in self._wholes), *(s.dose for s in self._sums.values())]
        held += (dose for _, dose, _ in self._of_only_groups)
        voxels = sum(dose.dose_gy.size for dose in (stored.dose, *held) if dose)
        if self._strange_plan_uids.intersection(stored.plan_uids):
            return "as not made for this structure set"
        if bundle.series.first.frame_uids and not (
            stored.frame_of_reference_uid or (plan and plan.uid)
        ):
            return "as a dose that names no frame of reference"
        if not stored.dose.dose_gy.any():
            return "as a dose that is zero everywhere"
        if voxels > MAX_HELD_DOSE_VOXELS:
            return f"as past the limit of {MAX_HELD_DOSE_VOXELS:,} voxels for a patient's doses"
        return _partiality(stored, plan)

    def _add_part(self, stored: StoredDose, label: str) -> None:
        key = stored.plan_uids[0], stored.summation_type
        total = self._sums.setdefault(key, _Sum(stored.dose))
        if total.labels and total.dose:
            total.dose = _added(total.dose, stored.dose)
        groups: list[BeamKey] = [(group, None) for group in stored.groups]
        total.parts += (stored.beams if key[1] == "BEAM" else groups) or [(None, None)]
        total.labels.append(label)

    def _finish_only_groups(self) -> None:
        with_plan_dose = {plan_uids for plan_uids, _ in self._wholes}
        for plan, dose, label in self._of_only_groups:
            if (plan.uid,) in with_plan_dose:
                why = "as fraction group doses of a plan whose whole dose is there"
                self._left_out[why].append(label)
            else:
                self._wholes.append(((plan.uid,), dose))
                self.warnings += _session_doubts(dose, plan, label)

    def _finish_sum(self, plan: StoredPlan, summation_type: str) -> None:
        if not (total := self._sums.pop((plan.uid, summation_type), None)):
            return
        part, parts, wanted = "beam", total.parts, plan.treating_beams
        if summation_type == "FRACTION":
            part, wanted = "fraction group", frozenset((group, None) for group in plan.groups)
        elif len(groups := {group for group, _ in wanted}) == 1:
            # Where there is one fraction group, files often leave its number out.
            parts = [(group, beam) for group in groups for _, beam in parts]
        if any(plan_uids == (plan.uid,) for plan_uids, _ in self._wholes):
            why = f"as {part} doses of a plan whose whole dose is there"
        elif len(parts) != len(wanted) or set(parts) != wanted:
            all_parts = counted(len(wanted), part)
            why = f"as {part} doses that are not one for each of their plan's {all_parts}"
        elif not total.dose:
            why = f"as {part} doses on different grids"
        else:
            self._wholes.append(((plan.uid,), total.dose))
            name = f"The dose of {self._name(plan)}"
            self.warnings.append(
                f"{name} is the sum of {counted(len(total.labels), f'{part} dose')}."
            )
            self.warnings += _session_doubts(total.dose, plan, name)
            return
        self._left_out[why] += total.labels


def _partiality(stored: StoredDose, plan: StoredPlan | None) -> str | None:
    """Why a dose is neither a whole plan's nor a part that can add up to one."""
    kind = stored.summation_type
    if stored.is_whole_plan or (plan and kind in ("BEAM", "FRACTION")):
        return None
    if kind == "BEAM":
        return "as beam doses whose plan is not there to show that they are all of it"
    if kind == "FRACTION":
        return (
            "as a fraction group's dose (summation type FRACTION) whose plan is not there to show "
            "that it has no other group"
        )
    what = "a single session's" if kind in SESSION_TYPES else "no whole plan's"
    return f"as {what} dose (summation type {kind or 'unknown'})"


def _is_of_only_group(stored: StoredDose, plan: StoredPlan) -> bool:
    is_same = stored.groups <= plan.groups or plan.groups == {None}
    return stored.summation_type == "FRACTION" and len(plan.groups) == 1 and is_same


def _session_doubts(dose: DoseGrid, plan: StoredPlan, name: str) -> Iterator[str]:
    """Some systems write one session's dose under the types that mean all sessions."""
    count, peak_gy = plan.fraction_count, float(dose.dose_gy.max())
    if count and plan.course_gy:
        # Between a session's dose and the course's, with room for a hot spot.
        least_gy = plan.course_gy * max(count**-0.5, 1.6 / count)
    else:
        least_gy = max(_MOST_SESSION_GY, (count or 0) * _LEAST_SESSION_GY)
    if count != 1 and peak_gy < least_gy:
        sessions = f"its plan's {count} fractions" if count else "a course"
        yield (
            f"{name} reaches only {peak_gy:.3g} Gy, which suggests a single session and not the "
            f"whole of {sessions}. It is used as stored; check it before you compare with it."
        )


def _added(first: DoseGrid, second: DoseGrid) -> DoseGrid | None:
    is_same_grid = first.dose_gy.shape == second.dose_gy.shape and all(
        np.allclose(a, b, rtol=0, atol=0.01)
        for a, b in zip(first.axes_mm, second.axes_mm, strict=True)
    )
    return replace(first, dose_gy=first.dose_gy + second.dose_gy) if is_same_grid else None


def _numbered(name: str, place: int, among: Sequence[object]) -> str:
    return f"{name} {place + 1}" if len(among) > 1 else name
