"""The rules for a patient's structures that hold in every format."""

from collections.abc import Mapping, Sequence

from optimizer.anatomy.names import propose
from optimizer.model.case import BODY
from optimizer.model.protocol import Role

MAX_STRUCTURES = 500
MAX_NAME_LENGTH = 64


def unused_name(name: str, taken: Sequence[str]) -> str:
    """The name, or it with a number, such that none of the taken is alike in any letter case."""
    folded = {other.casefold() for other in taken}
    numbered = (f"{name} ({n})" for n in range(2, len(taken) + 3))
    return next(each for each in (name, *numbered) if each.casefold() not in folded)


def distinct_names(wanted: Sequence[str], ranks: Sequence[tuple[bool, ...]]) -> list[str]:
    """Of equal names, the first of the lowest rank stays as it is, and the others get a number."""
    names = list(wanted)
    seen = set()
    for place in sorted(range(len(names)), key=ranks.__getitem__):
        if names[place] in seen:
            names[place] = unused_name(names[place], names)
        seen.add(names[place])
    return names


def named_outline(volumes_cc: Mapping[str, float]) -> str | None:
    """The largest structure, if it is named as a body: a smaller `Body` may be a vertebra's."""
    drawn = (name for name, cc in volumes_cc.items() if cc and not propose(name).is_helper)
    largest = max(drawn, key=volumes_cc.__getitem__, default=None)
    return largest if largest and propose(largest).role is Role.BODY else None


def name_for_other_body(taken: Sequence[str], warnings: list[str]) -> str:
    """For a structure that has the body's name and is not the outline."""
    name = unused_name(BODY, taken)
    warnings.append(f"{BODY} is not the patient's outline here, and is called {name}.")
    return name
