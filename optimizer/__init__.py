"""Beam angle optimization as a library: files → Case → Problem → search → Plan → assessment.

    case = optimizer.load_case("phantom")
    result = optimizer.compare(case, "nasopharynx")

Everything here is in one frame: DICOM patient coordinates (LPS) in mm, dose in Gy for the whole
course, angles in degrees by IEC 61217. Nothing here imports Django.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"
__all__ = [
    "Case",
    "Constraints",
    "InputError",
    "Observer",
    "Plan",
    "Result",
    "Sector",
    "Settings",
    "apply_protocol",
    "choose_protocol",
    "compare",
    "load_case",
    "load_dataset",
    "load_machine",
    "load_protocol",
    "recommend",
    "shipped_protocols",
]

if TYPE_CHECKING:
    from optimizer.interface import (
        Case,
        Constraints,
        InputError,
        Observer,
        Plan,
        Result,
        Sector,
        Settings,
        apply_protocol,
        choose_protocol,
        compare,
        load_case,
        load_dataset,
        load_machine,
        load_protocol,
        recommend,
        shipped_protocols,
    )
else:
    # On first use, so that a command which needs none of it starts quickly.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("optimizer.interface"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
