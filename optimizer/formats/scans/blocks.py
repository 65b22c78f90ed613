"""What the three formats share: each scan is a block of named values and rows of numbers."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import isfinite

import numpy as np

from optimizer.commissioning.measured import (
    CROSSPLANE,
    DIAGONAL,
    INPLANE,
    MOST_OFF_AXIS_MM,
    NEITHER,
    off_axis,
)
from optimizer.commissioning.tank import Doubles
from optimizer.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_LONGEST_LINE = 100_000


@dataclass
class Block:
    file: str
    number: int
    values: dict[str, str] = field(default_factory=dict)
    """By their names, both in upper case."""
    rows: list[tuple[int, str]] = field(default_factory=list)
    """Each with its line."""

    def text(self, *names: str) -> str:
        """Of the first of these names that has a value."""
        return next(filter(None, map(self.values.get, names)), "")

    def numbers(self, *names: str) -> tuple[float, ...]:
        """Those among the value's words."""
        found = (float(word.replace(",", ".")) for word in _NUMBER.findall(self.text(*names)))
        return tuple(filter(isfinite, found))

    def first(self, *names: str) -> float | None:
        return next(iter(self.numbers(*names)), None)

    def table(self, *widths: int) -> Doubles:
        """The rows, which must all have the same one of these widths."""
        rows: list[list[float]] = []
        for line, text in self.rows:
            words = text.replace(";", " ").split()
            row = [float(w.replace(",", ".")) for w in words if _NUMBER.fullmatch(w)]
            if len(row) < len(words) or not all(abs(value) < 1e30 for value in row):
                raise InputError(f"{self.file}, line {line}: '{text[:40]}' is no row of numbers.")
            if len(row) not in widths:
                raise InputError(
                    f"{self.file}, line {line}: there are {len(row)} numbers in place of "
                    f"{widths[0]}."
                )
            widths = (len(row),)
            rows.append(row)
        return np.array(rows).reshape(-1, widths[0])


@dataclass(frozen=True)
class Syntax:
    """Each pattern is matched at the start of a line, which is stripped and in upper case."""

    mark: str
    """A line that only this format has."""
    begin: str
    end: str
    value: str
    """With the groups name and value."""
    row: str
    """With the numbers as its group."""
    count: str = r"(?!)"
    """With the number of scans in the file as its group."""
    is_idle: Callable[[str], object] = re.compile(r"[#!]|$").match

    def marks(self, lines: list[str]) -> bool:
        return any(map(re.compile(self.mark).match, lines))


def lines_of(text: str) -> list[str]:
    """A spreadsheet leaves quotes and delimiters around them."""
    plain = text.upper().replace("−", "-").replace("\u00a0", " ").replace('"', "")
    return [line[:_LONGEST_LINE].strip(" \t;") for line in plain.split("\n")]


def blocks(lines: list[str], file: str, syntax: Syntax) -> Iterator[Block]:
    begin, end, value, row = map(re.compile, (syntax.begin, syntax.end, syntax.value, syntax.row))
    block, count = None, 0
    for number, line in enumerate(lines, 1):
        if end.match(line):
            if block:
                yield block
            block = None
            continue
        if begin.match(line) and not (block and syntax.begin == syntax.value and not block.rows):
            if block and block.rows:
                raise InputError(f"{file}, line {number}: scan {count} has not ended.")
            count += block is None
            block = Block(file, count)
        if syntax.is_idle(line):
            continue
        if numbers := row.match(line):
            if not block:
                raise InputError(f"{file}, line {number}: these numbers belong to no scan.")
            block.rows.append((number, numbers[1]))
        elif block and (named := value.match(line)):
            block.values[" ".join(named[1].split())] = named[2].strip()
        elif block and block.rows:
            raise InputError(f"{file}, line {number}: '{line[:40]}' is no row of numbers.")
    if block:
        raise InputError(f"{file} is cut off in scan {count}; export it again.")


def announced(lines: list[str], syntax: Syntax) -> int:
    return sum(int(found[1]) for found in map(re.compile(syntax.count).match, lines) if found)


@dataclass(frozen=True, eq=False)
class Path:
    """Where a detector went."""

    at_mm: Doubles
    depth_mm: float | None = None
    direction: str = ""
    obstacle: str = ""


def path_of(points_mm: Doubles) -> Path:
    """From rows of crossplane, inplane and depth, which are surer than any header."""
    if not points_mm.size:
        return Path(points_mm[:, 0])
    spans_mm, middles_mm = np.ptp(points_mm, axis=0), np.median(points_mm, axis=0)
    along = int(spans_mm.argmax())
    moves = spans_mm > MOST_OFF_AXIS_MM
    if moves.sum() > 1:
        return Path(points_mm[:, along], obstacle=NEITHER if moves[2] else DIAGONAL)
    if along == 2:
        return Path(points_mm[:, 2], obstacle=off_axis(float(np.hypot(*middles_mm[:2]))))
    direction, aside_mm = (CROSSPLANE, INPLANE)[along], abs(float(middles_mm[1 - along]))
    return Path(points_mm[:, along], float(middles_mm[2]), direction, off_axis(aside_mm))
