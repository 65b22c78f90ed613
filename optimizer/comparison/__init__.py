"""One patient from case to finished plans. Commands, pages and the API all call `compare`."""

from optimizer.comparison.observer import Observer, Resume
from optimizer.comparison.run import Comparison, compare

__all__ = ["Comparison", "Observer", "Resume", "compare"]
