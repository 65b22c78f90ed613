"""One patient from case to finished plans. Commands, pages and the API all call `compare`."""

from optimizer.comparison.run import Comparison, Observer, Resume, compare

__all__ = ["Comparison", "Observer", "Resume", "compare"]
