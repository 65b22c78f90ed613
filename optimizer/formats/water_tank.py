"""All the files that a clinic gives for one beam, as the data of one fit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from optimizer.commissioning.checks import ssd_range_mm
from optimizer.commissioning.measured import ELECTRONS, MeasuredScan, Quality
from optimizer.commissioning.selection import Selection, select_scans
from optimizer.commissioning.tank import BeamData, OutputFactor, WaterTank
from optimizer.errors import InputError
from optimizer.formats import tank_tables
from optimizer.formats.scans.reading import read_scans
from optimizer.formats.tank_tables import Table
from optimizer.formats.text import read_file, unreadable
from optimizer.model.commissioning import LeftOut, left_out_sentences
from optimizer.model.machine import REFERENCE_FIELD_MM, Curve, check_range
from optimizer.wording import listing

MAX_FILES, MAX_BYTES = 500, 32 * 2**20
TOO_MUCH = f"One beam may have {MAX_FILES} files, of {MAX_BYTES // 2**20} MiB together."
_MAX_POINTS = 200_000
_WIDE_FIELD_MM = 200.0
"""A narrower field shows too little of the fluence off the axis."""
_UNREAD = {b"": "it is empty", b"PK\3\4": "it is a zip or a workbook; unpack it, or save it as CSV"}
_UNKNOWN = "it is no PTW .mcc, RFA300 or W2CAD file, and no table with the known columns"


@dataclass(frozen=True)
class TankFile:
    name: str
    data: bytes
    table: Table | None = None
    """What it must be, unless it holds scans. With None, its header tells."""


@dataclass(frozen=True)
class SetUp:
    """What a user says beside the files."""

    ssd_mm: float | None = None
    """Of tables, and of scans that state none."""
    sad_mm: float | None = None
    energy: str = ""
    """Such as 6 or 10FFF. It chooses among several, and stands for one that is not stated."""
    output_depth_mm: float | None = None
    """Of output factors that state none."""


def tank_files(paths: Sequence[Path]) -> list[TankFile]:
    """A folder stands for the files in and below it."""
    files: list[TankFile] = []
    for path in paths:
        for file, name in _within(path):
            files.append(TankFile(name, read_file(file)))
            check_size([len(each.data) for each in files])
    return files


def check_size(sizes_bytes: Sequence[int]) -> None:
    if len(sizes_bytes) > MAX_FILES or sum(sizes_bytes) > MAX_BYTES:
        raise InputError(TOO_MUCH)


def read_beam_data(files: Sequence[TankFile], set_up: SetUp) -> BeamData:
    """Raises InputError unless the files hold a depth dose and a profile of one photon beam."""
    notes: list[str] = []
    measured: list[MeasuredScan] = []
    tables: list[tuple[Table, TankFile]] = []
    skipped = []
    for file in _named_apart(files):
        if scans := read_scans(file.data, file.name, notes):
            measured += scans
        elif table := file.table or tank_tables.kind_of(file.data, file.name):
            tables.append((table, file))
        else:
            skipped.append(LeftOut(file.name, _UNREAD.get(file.data[:4], _UNKNOWN)))
    wanted = Quality.parse(set_up.energy) if set_up.energy.strip() else None
    found = select_scans(measured, set_up.ssd_mm, set_up.sad_mm, wanted)
    if set_up.ssd_mm is not None:
        check_range("The source-surface distance", set_up.ssd_mm, ssd_range_mm(found.sad_mm))
    found.left_out += skipped
    for table, file in tables:
        if table in (Table.DEPTH_DOSES, Table.PROFILES):
            if set_up.ssd_mm is None:
                raise InputError(f"{file.name} states no SSD; give that of the measurements.")
            place = set_up.ssd_mm, found.sad_mm
            found.scans += tank_tables.scans(table, file.data, file.name, *place, notes)
    _check_enough(found, measured)
    tank = _tank(found, tables, set_up, notes)
    densities = [file for table, file in tables if table is Table.DENSITIES]
    if len(densities) > 1:
        raise InputError(f"Give one CT density table, not {listing(f.name for f in densities)}.")
    return BeamData(
        tank,
        next((tank_tables.densities(file.data, file.name, notes) for file in densities), None),
        found.quality.energy_mv,
        (*found.notes, *notes, *_unstated(found, measured)),
        tuple(_gaps(tank, has_scan_files=bool(measured))),
        tuple(found.left_out),
    )


def load_water_tank(
    depth_doses: Path, profiles: Path, output_factors: Path, ssd_mm: float, sad_mm: float
) -> WaterTank:
    """From the three tables."""
    paths = zip((depth_doses, profiles, output_factors), Table, strict=False)
    files = [TankFile(path.name, read_file(path), table) for path, table in paths]
    return read_beam_data(files, SetUp(ssd_mm, sad_mm)).tank


def load_density_table(file: Path, warnings: list[str] | None = None) -> Curve:
    return tank_tables.densities(read_file(file), file.name, [] if warnings is None else warnings)


def _within(path: Path) -> Iterator[tuple[Path, str]]:
    try:
        if not path.is_dir():
            yield path, path.name
            return
        for file in path.rglob("*"):
            below = file.relative_to(path)
            if file.is_file() and not any(part.startswith(".") for part in below.parts):
                yield file, below.as_posix()
    except OSError as error:
        raise unreadable(path, error) from None


def _named_apart(files: Sequence[TankFile]) -> Iterator[TankFile]:
    """Each once, and in an order that does not depend on how they were given."""
    seen: Counter[str] = Counter()
    for file in sorted(set(files), key=lambda each: (each.table or "", each.name, each.data)):
        seen[file.name] += 1
        name = file.name if seen[file.name] == 1 else f"{file.name} ({seen[file.name]})"
        yield TankFile(name, file.data, file.table)


def _check_enough(found: Selection, measured: Sequence[MeasuredScan]) -> None:
    if measured and all(scan.obstacle == ELECTRONS for scan in measured) and not found.scans:
        raise InputError("These scans are of electrons, and only photon beams are planned here.")
    beam = f" of {found.quality}" if str(found.quality) else ""
    kinds = {scan.is_profile for scan in found.scans}
    if lacking := [word for word, kind in (("depth dose", 0), ("profile", 1)) if kind not in kinds]:
        reasons = left_out_sentences(tuple(found.left_out))
        lack = (
            f"The files hold no usable {listing(lacking, joint='or')}{beam}; a fit needs both "
            "depth doses and profiles of open, square fields."
        )
        raise InputError(" ".join([lack, *reasons[:6]]))
    widest_mm = max(scan.field_mm for scan in found.scans if scan.is_profile)
    if found.quality.is_unflattened and widest_mm < _WIDE_FIELD_MM:
        raise InputError(
            f"An unflattened (FFF) beam needs a profile of a field of {_WIDE_FIELD_MM:g} mm or "
            f"more, and the widest here is of {widest_mm:g} mm."
        )
    if sum(scan.at_mm.size for scan in found.scans) > _MAX_POINTS:
        raise InputError(f"The scans are past the limit of {_MAX_POINTS:,} points; give fewer.")


def _tank(
    found: Selection, tables: Sequence[tuple[Table, TankFile]], set_up: SetUp, notes: list[str]
) -> WaterTank:
    in_depth = tuple(scan for scan in found.scans if not scan.is_profile)
    nearest = min(in_depth, key=lambda scan: abs(scan.field_mm - REFERENCE_FIELD_MM))
    ssd_mm = set_up.ssd_mm or nearest.ssd_mm
    factors: list[OutputFactor] = []
    for table, file in tables:
        if table is Table.OUTPUT_FACTORS:
            factors += tank_tables.output_factors(
                file.data,
                file.name,
                notes,
                ssd_mm=ssd_mm,
                maximum_mm=nearest.reference_mm,
                quality=found.quality,
                depth_mm=set_up.output_depth_mm,
            )
    if factors and set_up.ssd_mm is None:
        notes.append(f"The output factors are taken as at SSD {ssd_mm:g} mm, like the depth dose.")
    across = tuple(scan for scan in found.scans if scan.is_profile)
    return WaterTank(found.sad_mm, ssd_mm, in_depth, across, tuple(factors))


def _unstated(found: Selection, measured: Sequence[MeasuredScan]) -> Iterator[str]:
    used = {scan.source for scan in found.scans}
    silent = dict.fromkeys(s.file for s in measured if s.source in used and not s.quality.energy_mv)
    if silent:
        taken = f"it is taken as {found.quality}" if found.quality.energy_mv else "name it"
        yield f"No energy is stated in {listing(silent)}; {taken}."
    unsaid = (s.file for s in measured if s.source in used and s.quality.is_unflattened is None)
    if found.quality.is_unflattened and (names := listing(dict.fromkeys(unsaid))):
        yield f"Nothing tells the filter in {names}; the beam is taken as unflattened there too."


def _gaps(tank: WaterTank, *, has_scan_files: bool) -> Iterator[str]:
    if not tank.output_factors:
        yield (
            "The fit has no output factors, so the dose per MU in small and large fields "
            "may be several % off."
        )
    widest_mm = max(scan.field_mm for scan in tank.profiles)
    if has_scan_files and widest_mm < _WIDE_FIELD_MM:
        yield f"The widest profile is of a {widest_mm:g} mm field; wider fields are extrapolated."
    if has_scan_files and len({scan.field_mm for scan in tank.depth_doses}) == 1:
        yield "The depth doses are of one field size only, which leaves the scatter uncertain."
