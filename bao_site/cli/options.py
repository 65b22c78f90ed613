"""The options that several commands share, and what they mean."""

import argparse
import re
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from optimizer.errors import InputError
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.delivery import SegmentLimits, Technique
from optimizer.model.density import Density
from optimizer.model.direction import Direction, Directions, couch_angles, gantry_angles
from optimizer.model.settings import CHOSEN_STRATEGIES, RECOMMENDATION, SWEEP_BEAM_COUNTS, Settings
from optimizer.model.strategies import STRATEGIES
from optimizer.wording import listing

if TYPE_CHECKING:
    from optimizer.model.case import Case
    from optimizer.model.dataset import Dataset

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

DATASET_HELP = (
    "a DICOM-RT or OpenKBP patient as a folder or a zip, a matRad file, or for a synthetic one "
    "the word phantom (head and neck) or pelvis"
)


def add_dataset(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help=DATASET_HELP)
    parser.add_argument("--patient", metavar="NAME", help="which one, if the dataset has several")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, for programs")


def add_planning(parser: argparse.ArgumentParser, out_help: str, *, recommend: bool) -> None:
    defaults = _defaults(recommend)
    parser.set_defaults(recommend=recommend, more_beams=defaults.more_beams)
    add = parser.add_argument_group("plans").add_argument
    add(
        "--strategy",
        metavar="A,B,…",
        help=f"of {', '.join(CHOSEN_STRATEGIES)} (default: {','.join(defaults.strategies)}); "
        "the searches among them choose coplanar beams",
    )
    add("--beams", type=_whole, metavar="N", help=f"how many (default: {defaults.beam_count})")
    add(
        "--angles",
        type=_directions,
        metavar="10,80/270,…",
        help="the gantry angles of a manual plan; /270 is that beam's couch angle",
    )
    add(
        "--sweep",
        action="store_true",
        help=f"plan each beam count from {SWEEP_BEAM_COUNTS[0]} to {SWEEP_BEAM_COUNTS[-1]}",
    )
    add(
        "--beamlet-mm",
        type=number,
        default=defaults.beamlet_mm,
        metavar="MM",
        help="the width of a beamlet (default: %(default)g)",
    )
    add(
        "--no-tune",
        action="store_true",
        help="keep the protocol's weights as they are; a recommendation never tunes them",
    )
    _add_delivery(parser)
    add_machine(parser)
    add_densities(parser)
    add_intent(parser)
    _add_search(parser, defaults.constraints)
    _add_couch(parser, defaults)
    parser.add_argument("--out", type=Path, metavar="DIR", help=out_help)
    add_json(parser)


def add_machine(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--machine",
        metavar="FILE",
        help="from `bao commission`, or a generic 6 MV beam: 120-leaf (the default) or 160-leaf",
    )


def add_densities(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("electron densities, relative to water").add_argument
    add(
        "--density",
        action="append",
        default=[],
        metavar="NAME=1.0",
        help="override the CT in a structure, or with NAME=CT lift the structure set's override; "
        "may be repeated",
    )
    add(
        "--metal-density",
        type=number,
        metavar="DENSITY",
        help="for the metal in the CT that no override covers: titanium is 3.7 and steel 6.7",
    )


def add_intent(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("objectives and goals").add_argument
    add("--protocol", metavar="NAME_OR_FILE", help="(default: the shipped one that fits best)")
    add(
        "--target",
        type=_target,
        action="append",
        default=[],
        metavar="NAME=GY",
        help="make a structure a target, or change a target's prescription; may be repeated",
    )
    add(
        "--margin-mm",
        type=number,
        default=0.0,
        metavar="MM",
        help="grow each target that is no PTV, such as a GTV or CTV, into one",
    )


def _add_delivery(parser: argparse.ArgumentParser) -> None:
    add, limits = parser.add_argument_group("delivery").add_argument, SegmentLimits()
    add(
        "--delivery",
        choices=[technique.value for technique in Technique],
        help="how the linac gives each fluence (default: sliding-window for a recommendation, "
        "and otherwise ideal)",
    )
    add("--fractions", type=_whole, metavar="N", help="(default: the protocol's, or 2 Gy each)")
    add(
        "--segments",
        type=_whole,
        metavar="N",
        help=f"step and shoot: the most for one beam (default: {limits.segments})",
    )
    add(
        "--min-segment-mu",
        type=number,
        metavar="MU",
        help=f"a segment's least, for one fraction (default: {limits.least_mu:g})",
    )
    add(
        "--min-segment-mm2",
        type=number,
        metavar="MM2",
        help=f"a segment's least area (default: {limits.least_area_mm2:g})",
    )


def _segment_limits(arguments: argparse.Namespace) -> SegmentLimits:
    typed = {
        "segments": arguments.segments,
        "least_mu": arguments.min_segment_mu,
        "least_area_mm2": arguments.min_segment_mm2,
    }
    given = {name: value for name, value in typed.items() if value is not None}
    if given and arguments.delivery != Technique.STEP_AND_SHOOT:
        raise InputError("Limits on segments need --delivery step-and-shoot.")
    return SegmentLimits(**given)


def _add_search(parser: argparse.ArgumentParser, defaults: Constraints) -> None:
    add = parser.add_argument_group("search").add_argument
    add(
        "--forbid",
        type=_sectors,
        action="extend",
        default=[],
        metavar="150-210,…",
        help="gantry sectors to keep out of, at any couch angle; 350-10 passes through 0",
    )
    add(
        "--avoid-metal",
        action="store_true",
        help="also keep out of the angles at which a beam would enter through metal",
    )
    add(
        "--min-separation",
        type=number,
        default=defaults.min_separation_deg,
        metavar="DEG",
        help="the least angle between two beams, in space",
    )
    add(
        "--fixed",
        type=_directions,
        action="extend",
        default=[],
        metavar="0,90/270,…",
        help="beams that every searched plan has, among its --beams",
    )
    add(
        "--grid-deg",
        type=_whole,
        default=defaults.grid_deg,
        metavar="DEG",
        help="choose among multiples of this angle (default: %(default)s)",
    )
    add(
        "--max-evaluations",
        type=_whole,
        metavar="N",
        help="the budget of each exchange or non-coplanar search",
    )
    add("--time-limit", type=number, metavar="SECONDS", help="for each of those")
    add("--workers", type=_workers, metavar="N", help="processes (default: one for each core)")


def _add_couch(parser: argparse.ArgumentParser, defaults: Settings) -> None:
    add = parser.add_argument_group("the couch, in a recommendation").add_argument
    add(
        "--noncoplanar",
        action="store_true",
        help="search on from the coplanar result with the couch free, and turn it for a clear gain",
    )
    add(
        "--couch-positions",
        type=_whole,
        metavar="N",
        help=f"the most couch angles, 0° among them (default: {defaults.couch_positions})",
    )


def dataset_from(arguments: argparse.Namespace) -> "Dataset":
    """The patient that the options of `add_dataset` name."""
    from optimizer.formats.dataset import load_dataset, patient_names

    if arguments.patient is None and len(names := patient_names(arguments.dataset)) > 1:
        raise InputError(
            f"{arguments.dataset} holds the patients {listing(names)}; choose with --patient NAME."
        )
    return load_dataset(arguments.dataset, arguments.patient)


def case_from(arguments: argparse.Namespace) -> "Case":
    return dataset_from(arguments).case


def density_settings(arguments: argparse.Namespace) -> Settings:
    """The defaults, but for the options of `add_densities`."""
    densities = tuple(map(Density.from_text, arguments.density))
    return Settings(densities=densities, metal_density=arguments.metal_density)


def _defaults(recommend: bool) -> Settings:
    return RECOMMENDATION if recommend else Settings()


def asks_for_clinic(arguments: argparse.Namespace) -> bool:
    return "clinic" in _items((arguments.strategy or "").casefold())


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Without the clinic's angles, which are each patient's own."""
    defaults = _defaults(arguments.recommend)
    angles: Directions = arguments.angles or ()
    if arguments.strategy is not None:
        strategies = [name.casefold() for name in _items(arguments.strategy)]
    else:
        strategies = [] if angles and not arguments.noncoplanar else list(defaults.strategies)
    if angles:
        strategies.append("manual")
    if asks_for_clinic(arguments):
        strategies = [name for name in strategies if name != "clinic"] or ["equispaced"]
    if arguments.recommend and strategies:
        strategies.insert(0, "equispaced")
    if arguments.sweep and set(strategies) == {"manual"}:
        raise InputError("A manual plan keeps its beams, so --sweep needs a --strategy beside it.")
    limited = arguments.max_evaluations is not None or arguments.time_limit is not None
    takers = [
        name
        for name, strategy in STRATEGIES.items()
        if strategy.takes_limits and name in CHOSEN_STRATEGIES
    ]
    if limited and not arguments.noncoplanar and set(takers).isdisjoint(strategies):
        raise InputError(
            f"--max-evaluations and --time-limit apply to the {' or '.join(takers)} strategy alone."
        )
    positions = arguments.couch_positions
    if positions is not None and not arguments.noncoplanar:
        raise InputError("--couch-positions limits the search of --noncoplanar; give that too.")
    beam_count = len(angles) or defaults.beam_count
    return replace(
        density_settings(arguments),
        avoid_metal=arguments.avoid_metal,
        strategies=tuple(dict.fromkeys(strategies)),
        beam_count=beam_count if arguments.beams is None else arguments.beams,
        manual_deg=gantry_angles(angles),
        manual_couch_deg=_turned_deg(angles),
        noncoplanar=arguments.noncoplanar,
        couch_positions=defaults.couch_positions if positions is None else positions,
        beamlet_mm=arguments.beamlet_mm,
        tune_weights=not arguments.no_tune,
        constraints=Constraints(
            forbidden=tuple(arguments.forbid),
            min_separation_deg=arguments.min_separation,
            fixed_deg=gantry_angles(arguments.fixed),
            fixed_couch_deg=_turned_deg(arguments.fixed),
            grid_deg=arguments.grid_deg,
        ),
        sweep=arguments.sweep,
        max_evaluations=arguments.max_evaluations,
        time_limit_s=arguments.time_limit,
        recommend=arguments.recommend,
        more_beams=arguments.more_beams,
        fractions=arguments.fractions,
        delivery=Technique(arguments.delivery or defaults.delivery),
        segment_limits=_segment_limits(arguments),
    )


def targets_from(arguments: argparse.Namespace) -> dict[str, float]:
    targets: dict[str, float] = {}
    for name, dose_gy in arguments.target:
        if targets.setdefault(name, dose_gy) != dose_gy:
            raise InputError(f"{name} is given a prescription twice.")
    return targets


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def number(text: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number")


def _whole(text: str) -> int:
    if not (value := number(text)).is_integer():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")
    return int(value)


def _workers(text: str) -> int:
    from optimizer.search.pool import MAX_WORKERS

    if not 1 <= (count := _whole(text)) <= MAX_WORKERS:
        raise argparse.ArgumentTypeError(f"give from 1 to {MAX_WORKERS} workers, not {count}")
    return count


def _directions(text: str) -> Directions:
    if not (items := _items(text)):
        raise argparse.ArgumentTypeError("give angles in degrees, like 10,80,200")
    try:
        return tuple(Direction.parse(i) if "/" in i else Direction(number(i)) for i in items)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None


def _turned_deg(beams: Directions) -> tuple[float, ...]:
    return couch_angles(beams) if any(couch_angles(beams)) else ()


def _sectors(text: str) -> tuple[Sector, ...]:
    sectors = []
    for item in _items(text) or [text]:
        if not (ends := re.fullmatch(r"([\d.]+)\s*[-–]\s*([\d.]+)", item)):
            raise argparse.ArgumentTypeError(f"'{item}' is not a sector like 150-210")
        sectors.append(Sector(number(ends[1]), number(ends[2])))
    return tuple(sectors)


def _target(text: str) -> tuple[str, float]:
    name, _, dose = text.rpartition("=")
    if not name.strip():
        raise argparse.ArgumentTypeError(f"'{text}' is not a name and a dose like PTV70=70")
    return name.strip(), number(dose.casefold().strip().removesuffix("gy").replace(",", "."))
