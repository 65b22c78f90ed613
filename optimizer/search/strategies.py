"""The searches by name. A new one is a module with a `search` function, and a line here."""

from collections.abc import Callable

from optimizer.model.constraints import Constraints
from optimizer.model.plan import SearchStop
from optimizer.search import exchange, iterative, multistart
from optimizer.search.evaluator import Evaluator, SearchEnded, Trial

Search = Callable[[Evaluator, int, Constraints], None]

SEARCHES: dict[str, Search] = {
    "iterative": iterative.search,
    "multistart": multistart.search,
    "exchange": exchange.search,
}


def run_search(
    name: str, evaluator: Evaluator, beam_count: int, constraints: Constraints
) -> SearchStop:
    """Afterwards `evaluator.best` is the result; it is None only after an early cancel."""
    try:
        if beam_count == len(constraints.fixed):
            evaluator.hold(*evaluator.evaluate([Trial(constraints.fixed)]))
        else:
            SEARCHES[name](evaluator, beam_count, constraints)
    except SearchEnded as ended:
        return ended.reason
    return SearchStop.COMPLETED
