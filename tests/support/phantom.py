"""The synthetic phantom on a grid coarse enough to plan in a moment."""

from functools import cache

from optimizer.formats.phantom import make_phantom
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol


@cache
def small_phantom():
    case = make_phantom(7.0)
    return case, apply_protocol(case, load_protocol("nasopharynx"))
