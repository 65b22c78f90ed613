"""Runs a search by its name in `optimizer.model.strategies`, which is also its module's."""

from importlib import import_module

from optimizer.model.constraints import Constraints
from optimizer.model.plan import SearchStop
from optimizer.search.evaluator import Evaluator, SearchEnded, Trial


def run_search(
    name: str, evaluator: Evaluator, beam_count: int, constraints: Constraints
) -> SearchStop:
    """Afterwards `evaluator.best` is the result; it is None only after an early cancel."""
    try:
        if beam_count == len(constraints.fixed):
            evaluator.hold(*evaluator.evaluate([Trial(constraints.fixed_directions)]))
        else:
            import_module(f"{__package__}.{name}").search(evaluator, beam_count, constraints)
    except SearchEnded as ended:
        return ended.reason
    return SearchStop.COMPLETED
