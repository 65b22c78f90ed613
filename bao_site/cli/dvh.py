"""`bao dvh`: the metrics of any RTDOSE in the structures of an RTSTRUCT."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from bao_site.cli import options, output

if TYPE_CHECKING:
    from optimizer.verification.stored_dose import StructureMetrics

_DEFAULT_METRICS = ("Mean[Gy]", "Min[Gy]", "D95%[Gy]", "D0.03cc[Gy]", "Max[Gy]")


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "dvh",
        help="compute DVH metrics from an RTSTRUCT and an RTDOSE",
        description="Compute the DVH metrics of a dose as it is stored. No CT is needed.",
    )
    add = parser.add_argument
    add("rtstruct", type=Path, metavar="RTSTRUCT", help="a DICOM structure set")
    add("rtdose", type=Path, metavar="RTDOSE", help="a DICOM dose in the same frame of reference")
    add(
        "--metric",
        nargs="+",
        action="extend",
        metavar="M",
        help="in Mayo syntax, like 'D95%%[Gy]' 'V20Gy[cc]' 'Mean[cGy]'; may be repeated "
        f"(default: {' '.join(_DEFAULT_METRICS).replace('%', '%%')})",
    )
    add(
        "--prescription-gy",
        type=options.number,
        metavar="GY",
        help="what a dose in %% refers to; also gives the targets' conformity and homogeneity",
    )
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from optimizer.formats.dicom import read_dose, read_structure_set
    from optimizer.verification.stored_dose import check_request, measure

    metrics = list(dict.fromkeys(arguments.metric or _DEFAULT_METRICS))
    check_request(metrics, arguments.prescription_gy)
    drawn, stored = read_structure_set(arguments.rtstruct), read_dose(arguments.rtdose)
    structures, warnings = measure(drawn, stored, metrics, arguments.prescription_gy)
    if arguments.json:
        output.print_json(
            {
                "summation_type": stored.summation_type or None,
                "prescription_gy": arguments.prescription_gy,
                "structures": [asdict(structure) for structure in structures],
                "warnings": warnings,
            }
        )
        for warning in warnings:
            output.note(f"Warning: {warning}")
        return
    output.print_report([*_tables(structures, metrics), output.lines(warnings, "Warning: ")])


def _tables(structures: Sequence["StructureMetrics"], metrics: Sequence[str]) -> Iterator[str]:
    from optimizer.analysis.indices import CONFORMITY_MEANING, HOMOGENEITY_MEANING
    from optimizer.analysis.tables import format_value
    from optimizer.model.metrics import Metric

    def cells(structure: "StructureMetrics") -> Iterator[str]:
        yield structure.name
        yield format_value(structure.volume_cc, 2 if structure.volume_cc >= 0.1 else 4)
        for value in structure.metrics.values():
            is_bound = structure.uncovered_pct and value is not None
            yield ("≥ " if is_bound else "") + format_value(value, 2)

    header = ["Structure", "Volume (cc)", *(str(Metric.parse(metric)) for metric in metrics)]
    yield output.table(header, ([*cells(each)] for each in structures), range(1, len(header)))
    rows = [
        [each.name, format_value(each.conformity_index, 2), format_value(each.homogeneity_index, 2)]
        for each in structures
        if each.conformity_index is not None
    ]
    if rows:
        yield output.table(["Target", "Conformity index", "Homogeneity index"], rows, (1, 2))
        yield output.lines([CONFORMITY_MEANING, HOMOGENEITY_MEANING])
