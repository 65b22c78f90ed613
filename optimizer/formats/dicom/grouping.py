"""Which DICOM files belong together: a structure set, its CT, and the plans and doses on it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256

from optimizer.errors import InputError
from optimizer.formats.dicom.headers import Header, Kind
from optimizer.formats.dicom.series import Series, find_series, grouped, plane_of
from optimizer.wording import counted, listing


@dataclass(frozen=True, eq=False)
class Bundle:
    """The files of one dataset."""

    series: Series
    structure_set: Header
    plans: tuple[Header, ...]
    doses: tuple[Header, ...]
    other_structure_uids: frozenset[str]
    """Of the upload's other structure sets, whose plans are theirs."""
    fault: InputError | None
    """Of a file beside these that is damaged, and may be a slice of the CT."""

    @property
    def headers(self) -> tuple[Header, ...]:
        """One for each file."""
        images = {header.member.path: header for header in self.series.slices}
        return (self.structure_set, *images.values(), *self.plans, *self.doses)

    @property
    def patient(self) -> object:
        first = self.series.first
        return first.patient.strip() or first.frame_uids

    @property
    def description(self) -> str:
        counts = {"structure": self.structure_set.roi_count}
        counts |= {"plan": len(self.plans), "dose": len(self.doses)}
        parts = (counted(count, noun) for noun, count in counts.items() if count)
        return "; ".join([self.series.description, *parts])


@dataclass(frozen=True, eq=False)
class Incomplete:
    """A patient whose files make no dataset."""

    headers: tuple[Header, ...]
    fault: InputError


def group(headers: Sequence[Header], source_name: str) -> list[Bundle | Incomplete]:
    structure_sets = _distinct(headers, Kind.STRUCTURES)
    slices = [one for h in headers for one in h.frames or (h,) if one.kind is Kind.CT]
    all_series = find_series(slices, structure_sets)
    plans, doses = _distinct(headers, Kind.PLAN), _distinct(headers, Kind.DOSE)
    damaged = [header for header in headers if _may_be_needed(header)]
    bundles = []
    for structure_set in structure_sets:
        others = frozenset(other.uid for other in structure_sets) - {structure_set.uid}
        for series in _drawn_on(structure_set, all_series):
            own_plans, own_doses = (
                tuple(h for h in found if series in _may_lie_on(h, all_series))
                for found in (plans, doses)
            )
            own = structure_set, *series.slices, *own_plans, *own_doses
            lost = [h for h in damaged if _may_be_slice(h, series, structure_set)]
            fault = _fault_beside(own, lost)
            bundles.append(Bundle(series, structure_set, own_plans, own_doses, others, fault))
    served = {header.patient for bundle in bundles for header in bundle.headers}
    rest = [header for header in headers if header.patient not in served and not header.fault]
    patients = [
        own
        for own in grouped(rest, lambda header: header.patient)
        if any(header.kind in (Kind.CT, Kind.MULTI_FRAME_CT) for header in own)
        or (bundles and any(header.kind is Kind.STRUCTURES for header in own))
    ]
    if not bundles and len(patients) < 2:
        return [Incomplete(tuple(headers), _lack(headers, source_name))] if headers else []
    incomplete = [
        Incomplete(tuple(own), _fault_beside(own, damaged) or _lack(own, "This patient's data"))
        for own in patients
    ]
    return [*bundles, *incomplete]


def _distinct(headers: Sequence[Header], kind: Kind) -> list[Header]:
    """Less the copies. Anonymizers have been known to give different files one UID."""
    found = (header for header in headers if header.kind is kind)
    alike = grouped(found, lambda header: (header.uid, header.member.size_bytes))
    return [
        copies[0]
        for same in alike
        for copies in (grouped(same, _digest) if len(same) > 1 else [same])
    ]


def _digest(header: Header) -> bytes:
    return sha256(header.member.read(2**26)).digest()


def _may_lie_on(header: Header, all_series: Sequence[Series]) -> list[Series]:
    """The scans in the file's frame: its own patient's, or else those under another name."""
    own = [series for series in all_series if series.first.patient == header.patient]
    if not own and len(names := {series.first.patient for series in all_series}) == 1:
        # An anonymiser that saw only some of the files has blanked the name in those.
        own = [*all_series] if not (header.patient.strip() and min(names).strip()) else []
    if not header.frame_uids:
        return own
    in_frame = [series for series in all_series if series.first.frame_uids & header.frame_uids]
    unframed = [series for series in own if not series.first.frame_uids]
    return [series for series in in_frame if series in own] or unframed or in_frame


def _drawn_on(structure_set: Header, all_series: Sequence[Series]) -> list[Series]:
    """Several where the references do not say."""

    def evidence(series: Series) -> tuple[int, ...]:
        is_stack = len(series.places) > 1 and plane_of(series.first).is_axial
        is_named = series.first.series_uid == structure_set.series_uid
        return is_stack, len(series.uids & structure_set.slice_uids), is_named

    candidates = _may_lie_on(structure_set, all_series)
    best = max(map(evidence, candidates), default=None)
    return [series for series in candidates if evidence(series) == best]


def _may_be_needed(header: Header) -> bool:
    """Of a damaged file. A patient is whole without plans, doses and other images."""
    needed = None, Kind.CT, Kind.MULTI_FRAME_CT, Kind.STRUCTURES
    return bool(header.fault) and header.was in needed


def _may_be_slice(damaged: Header, series: Series, structure_set: Header) -> bool:
    named = structure_set.slice_uids
    has_gap = bool(series.uneven_steps or (named & series.uids and named - series.uids))
    if damaged.was in (Kind.CT, Kind.MULTI_FRAME_CT):
        # It could be the first or the last, unless the structure set lists them all.
        return has_gap or named != series.uids
    return has_gap and damaged.was is None


def _fault_beside(own: Sequence[Header], damaged: Sequence[Header]) -> InputError | None:
    folders = {header.member.path.parent for header in own}
    return next((h.fault for h in damaged if h.member.path.parent in folders), None)


def _lack(headers: Sequence[Header], subject: str) -> InputError:
    """Why these files make no dataset."""
    first = {header.kind: header for header in reversed(headers)}
    has_ct = Kind.CT in first or any(header.frames for header in headers)
    only_damaged = set(first) == {Kind.DAMAGED}
    for header in sorted(headers, key=lambda header: header.was is None):
        if header.fault and (only_damaged or _may_be_needed(header)):
            return header.fault
    if has_ct and Kind.STRUCTURES in first:
        return InputError(
            f"{first[Kind.STRUCTURES].member.label} is in another frame of reference than the CT; "
            "export it with the CT that it was drawn on."
        )
    if has_ct:
        return InputError(f"{subject} holds a CT but no structure set (RTSTRUCT); export both.")
    if Kind.MULTI_FRAME_CT in first:
        return InputError(
            f"{first[Kind.MULTI_FRAME_CT].member.label} does not give each frame of its "
            "multi-frame CT a valid position, orientation and pixel size; export it again."
        )
    return InputError(
        f"{subject} holds no CT, only {listing(_counts(headers))}; "
        "export the planning CT together with its structure set."
    )


def _counts(headers: Sequence[Header]) -> Iterator[str]:
    for kind, count in Counter(header.kind for header in headers).items():
        noun = "other DICOM file" if kind is Kind.OTHER else kind.partition(" ")[2]
        yield counted(count, noun)
