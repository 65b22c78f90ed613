"""How a structure is made from others."""

from dataclasses import dataclass

from optimizer.errors import FieldError
from optimizer.wording import listing

MAX_MARGIN_MM = 50.0
MAX_SOURCES = 20


def check_margin(margin_mm: float) -> None:
    if not 0 <= margin_mm <= MAX_MARGIN_MM:
        raise FieldError(
            f"A margin must be from 0 to {MAX_MARGIN_MM:g} mm, not {margin_mm:g}.", "margin_mm"
        )


@dataclass(frozen=True)
class Recipe:
    """All of `union`, grown by the margin within the body, less all of `minus`."""

    union: tuple[str, ...]
    margin_mm: float = 0.0
    minus: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.union:
            raise FieldError("A derived structure needs a structure to be made of.", "union")
        for field, names in ("union", self.union), ("minus", self.minus):
            if not all(name.strip() for name in names):
                raise FieldError("A derived structure names one with an empty name.", field)
        check_margin(self.margin_mm)

    def __str__(self) -> str:
        steps = [listing(self.union, most=len(self.union))]
        if self.margin_mm:
            steps.append(f"grown by {self.margin_mm:g} mm")
        if self.minus:
            steps.append(f"less {listing(self.minus, most=len(self.minus))}")
        return ", ".join(steps)


@dataclass(frozen=True)
class Derived:
    """A structure that an intent adds to its case. The recipe has the case's own names."""

    name: str
    recipe: Recipe
