"""Dose-volume metrics in Mayo syntax, such as D95%[Gy], V20Gy[%] and Mean[Gy]."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError

_SYNTAX = re.compile(r"(mean|max|min|d|v)(?:(\d{1,6}(?:\.\d+)?|\.\d+)(%|cc|c?gy))?\[(%|cc|c?gy)\]")
_UNITS = {"gy": "Gy", "cgy": "cGy", "cc": "cc", "%": "%"}
_DOSE_UNITS = ("Gy", "cGy", "%")
_VOLUME_UNITS = ("cc", "%")
_DECIMALS = 9
"""Unrounded, 110 % of 70 Gy lies a hair above 77 Gy, and a whole volume a hair under 100 %."""

Volumes = float | NDArray[np.float64]
"""One for each dose, or one for all."""


@dataclass(frozen=True)
class Metric:
    """A dose in % is relative to the prescription, and a volume in % to the structure."""

    kind: str
    """D, V, Mean, Max or Min."""
    unit: str
    """Of the value."""
    at: float = 0.0
    """The volume of a D, or the dose of a V."""
    at_unit: str = ""

    @staticmethod
    @lru_cache(maxsize=1024)
    def parse(text: str) -> "Metric":
        if match := _SYNTAX.fullmatch("".join(text.split()).casefold().replace(",", ".")):
            kind, at, at_unit, unit = match.groups()
            metric = Metric(
                kind.capitalize(), _UNITS[unit], float(at or 0), _UNITS.get(at_unit, "")
            )
            if metric._is_sound():
                return metric
        raise InputError(
            f"'{text}' is not a metric; write it like D95%[Gy], D0.03cc[Gy], V20Gy[%] or Mean[Gy]."
        )

    def __str__(self) -> str:
        at = (
            f"{np.format_float_positional(self.at, trim='-')}{self.at_unit}" if self.at_unit else ""
        )
        return f"{self.kind}{at}[{self.unit}]"

    @property
    def is_dose(self) -> bool:
        """Whether its value is a dose, and not a volume."""
        return self.kind != "V"

    @property
    def is_relative(self) -> bool:
        """Whether it has a dose in %, and so needs a prescription."""
        return (self.unit if self.is_dose else self.at_unit) == "%"

    @property
    def is_maximum(self) -> bool:
        """Whether it is the highest dose, or that of the hottest cc or less."""
        return self.kind == "Max" or (self.kind == "D" and self.at_unit == "cc" and self.at <= 1)

    def value(
        self, doses_gy: NDArray[np.floating], volumes_cc: Volumes, prescription_gy: float | None
    ) -> float:
        """The metric of a structure whose parts have these doses and volumes."""
        if self.is_dose:
            dose_gy = self._dose_gy(doses_gy, volumes_cc)
            return round(dose_gy / gy_per_unit(self.unit, prescription_gy), _DECIMALS)
        level_gy = round(self.at * gy_per_unit(self.at_unit, prescription_gy), _DECIMALS)
        each_cc = np.broadcast_to(volumes_cc, doses_gy.shape)
        volume_cc = float(each_cc[doses_gy >= level_gy].sum())
        cc_per_unit = 1.0 if self.unit == "cc" else float(each_cc.sum()) / 100
        return round(volume_cc / cc_per_unit, _DECIMALS)

    def for_scaled_dose(self, factor: float) -> "Metric":
        """The same metric once the prescription is multiplied by this factor."""
        is_absolute = self.at_unit in ("Gy", "cGy")
        return replace(self, at=round(self.at * factor, 4)) if is_absolute else self

    def _dose_gy(self, doses_gy: NDArray[np.floating], volumes_cc: Volumes) -> float:
        each_cc = np.broadcast_to(np.asarray(volumes_cc, np.float64), doses_gy.shape)
        if self.kind == "Mean":
            return float(np.average(doses_gy, weights=each_cc))
        if self.kind != "D":
            return float(doses_gy.max() if self.kind == "Max" else doses_gy.min())
        # Dx is the highest dose that at least x of the volume gets. So it never rises with x, and
        # Dx ≥ d exactly where Vd ≥ x.
        share = self.at / (float(each_cc.sum()) if self.at_unit == "cc" else 100)
        if share >= 1:
            return float(doses_gy.min())
        share *= 1 - 10**-_DECIMALS
        if each_cc.min() == each_cc.max():
            rank = doses_gy.size - max(ceil(share * doses_gy.size), 1)
            return float(np.partition(doses_gy, rank)[rank])
        hottest_first = np.argsort(doses_gy)[::-1]
        reached_cc = each_cc[hottest_first].cumsum()
        return float(doses_gy[hottest_first[np.searchsorted(reached_cc, share * reached_cc[-1])]])

    def _is_sound(self) -> bool:
        if self.kind == "V":
            return self.at_unit in _DOSE_UNITS and self.unit in _VOLUME_UNITS
        if self.kind == "D":
            is_volume = self.at_unit == "cc" or (self.at_unit == "%" and self.at <= 100)
            return is_volume and self.unit in _DOSE_UNITS
        return not self.at_unit and self.unit in _DOSE_UNITS


def gy_per_unit(unit: str, prescription_gy: float | None) -> float:
    if unit != "%":
        return 1.0 if unit == "Gy" else 0.01
    if not prescription_gy:
        raise InputError("A dose in % needs a prescription.")
    return prescription_gy / 100
