"""The one place that says whether a direction may be trusted, and what else to know of it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.geometry import Beam
from optimizer.dose.metal import shading_metal_mm
from optimizer.dose.sight import Points, Sight, aperture_margin_mm, surface_mm
from optimizer.model.case import Case, Point
from optimizer.model.constraints import Sector, closed_sectors
from optimizer.model.direction import Direction, separation_deg
from optimizer.model.machine import Machine
from optimizer.model.objection import Objection, Reason
from optimizer.screening.collision import couch_top_mm, gap_mm
from optimizer.screening.cuts import Side, find_cuts
from optimizer.screening.head import head_mm
from optimizer.screening.unscanned import STEP_MM, Unscanned, presume, thinned


class DirectionScreen:
    """For one patient, targets and isocentre. It does no work until it is asked."""

    def __init__(
        self,
        case: Case,
        machine: Machine,
        target_voxels: NDArray[np.int32],
        isocentre_mm: Point,
        *,
        avoid_metal: bool = False,
    ) -> None:
        self.case = case
        self._machine = machine
        self._target_voxels = target_voxels
        self._isocentre_mm = isocentre_mm
        self._avoid_metal = avoid_metal
        self._known: dict[Direction, tuple[Objection, ...]] = {}

    def objections(self, direction: Direction) -> tuple[Objection, ...]:
        """In the order of `Reason`; none for a direction that is trusted."""
        if direction not in self._known:
            self._known[direction] = (*self._collisions(direction), *self._entries(direction))
        return self._known[direction]

    def refusal(self, direction: Direction) -> Objection | None:
        """Why a search must leave the direction out. At couch 0 it never must, but only warns."""
        return next(iter(self.objections(direction)), None) if _is_turned(direction) else None

    def sectors_by_slanted_ends(self, but_for_deg: Sequence[float] = ()) -> tuple[Sector, ...]:
        """The gantry angles that, at couch 0, enter by an end of the CT which is cut at a slant."""
        ends = [p for p in self._unscanned if p.cut.side is not Side.LATERAL and not p.cut.is_axial]
        if not ends:
            return ()
        faces_mm, margin_mm = np.concatenate([part.face_mm for part in ends]), self._voxel_margin_mm
        return _sectors(lambda b: self._sight(b).before(faces_mm, margin_mm).any(), but_for_deg)

    def sectors_by_collision(self, but_for_deg: Sequence[float] = ()) -> tuple[Sector, ...]:
        """The gantry angles at which, at couch 0, the head does not clear couch and patient."""
        return _sectors(lambda beam: any(self._collisions(beam)), but_for_deg)

    def exit_mm(self, direction: Direction) -> Points:
        """The last scanned points of the rays that go on into body which the CT does not show."""
        sight, margin_mm = self._sight(direction), self._voxel_margin_mm
        exits_mm = [np.empty((0, 3))]
        for part in self._unscanned:
            is_exit = sight.crossed(part.face_mm, margin_mm)
            exits_mm.append(part.cut.face_mm[is_exit & ~sight.before(part.face_mm, margin_mm)])
        return np.concatenate(exits_mm)

    def leaves_scan(self, direction: Direction) -> bool:
        """Whether a ray goes on into unscanned body: by a cut, or after it has left by the skin."""
        sight, margin_mm = self._sight(direction), self._aperture_margin_mm
        return bool(self.exit_mm(direction).size) or any(
            (sight.crossed(outline_mm, margin_mm) & ~sight.before(outline_mm, margin_mm)).any()
            for outline_mm in (part.outline_mm for part in self._unscanned)
        )

    def crosses_head(self, direction: Direction) -> bool:
        """Whether a ray passes the skull or the face, scanned or not."""
        return bool(self._sight(direction).crossed(self._head_mm, self._aperture_margin_mm).any())

    def _collisions(self, direction: Direction) -> Iterator[Objection]:
        clearance, beam = self._machine.clearance, self._beam(direction)
        if separation_deg(direction.couch_deg, 0) > clearance.couch_turn_deg:
            most = f"{clearance.couch_turn_deg:g}°"
            yield Objection(Reason.COUCH, f"the couch turns at most {most} either way")
        for reason, what, points_mm in self._obstacles:
            if not (found_mm := gap_mm(beam, points_mm, clearance)):
                yield Objection(reason, f"the linac's head would hit {what}")
            elif found_mm < clearance.margin_mm:
                near = f"within {clearance.margin_mm:g} mm of {what}"
                yield Objection(reason, f"the linac's head would come {near}")

    def _entries(self, direction: Direction) -> Iterator[Objection]:
        sight, texts = self._sight(direction), []
        for part in self._unscanned:
            if part.cut.is_axial and not _is_turned(direction):
                continue  # Its rays run along the cut.
            if sight.before(part.face_mm, self._voxel_margin_mm).any():
                texts.append(f"the beam enters where the CT is cut off {part.cut.side}")
            elif sight.before(part.outline_mm, self._aperture_margin_mm).any():
                texts.append(f"the beam may first cross body that the CT lacks {part.cut.side}")
        yield from (Objection(Reason.CUT, text) for text in dict.fromkeys(texts))
        if self._avoid_metal and sight.before(self._metal_mm, self._aperture_margin_mm).any():
            yield Objection(Reason.METAL, "the beam enters through metal")

    def _beam(self, direction: Direction) -> Beam:
        return Beam.along(direction, self._isocentre_mm, self.case.position)

    def _sight(self, direction: Direction) -> Sight:
        return Sight(self._beam(direction), self._machine.sad_mm, self._targets_mm)

    @property
    def _voxel_margin_mm(self) -> float:
        """Half a voxel for the targets, and half for the cut."""
        return max(self.case.grid.spacing_mm)

    @property
    def _aperture_margin_mm(self) -> float:
        return aperture_margin_mm(self.case.grid)

    @cached_property
    def _targets_mm(self) -> Points:
        return surface_mm(self._target_voxels, self.case.grid)

    @cached_property
    def _metal_mm(self) -> Points:
        return shading_metal_mm(self.case, self._machine, self._target_voxels)

    @cached_property
    def _unscanned(self) -> tuple[Unscanned, ...]:
        return tuple(presume(self.case, cut, self._scanned_head_mm) for cut in find_cuts(self.case))

    @cached_property
    def _scanned_head_mm(self) -> Points:
        return head_mm(self.case)

    @cached_property
    def _head_mm(self) -> Points:
        beyond_mm = [part.outline_mm for part in self._unscanned if part.is_head]
        scanned_mm = self._scanned_head_mm
        return np.concatenate([scanned_mm, *beyond_mm]) if scanned_mm.size else scanned_mm

    @cached_property
    def _obstacles(self) -> tuple[tuple[Reason, str, Points], ...]:
        case, clearance = self.case, self._machine.clearance
        scanned_mm = thinned(surface_mm(case.body.voxels, case.grid), STEP_MM)
        presumed_mm = np.concatenate([np.empty((0, 3)), *(p.outline_mm for p in self._unscanned)])
        ends_mm = [p.outline_mm for p in self._unscanned if p.cut.side is not Side.LATERAL]
        couch_mm = couch_top_mm(scanned_mm, ends_mm, case.position, clearance)
        reach_mm = clearance.head_distance_mm - clearance.margin_mm

        def reachable(points_mm: Points) -> Points:
            distances_mm = np.linalg.norm(points_mm - self._isocentre_mm, axis=1)
            return np.compress(distances_mm >= reach_mm, points_mm, axis=0)

        return (
            (Reason.COUCH, "the couch", reachable(couch_mm)),
            (Reason.PATIENT, "the patient", reachable(np.concatenate([scanned_mm, presumed_mm]))),
        )


def _sectors(
    is_closed: Callable[[Direction], object], but_for_deg: Sequence[float]
) -> tuple[Sector, ...]:
    def is_spared(gantry_deg: int) -> bool:
        return any(separation_deg(gantry_deg, other) < 1 for other in but_for_deg)

    return closed_sectors([not is_spared(n) and bool(is_closed(Direction(n))) for n in range(360)])


def _is_turned(direction: Direction) -> bool:
    return bool(direction.couch_deg % 360)
