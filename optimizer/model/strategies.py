"""The ways to choose beams. Commands, pages, figures and the API all read this one table.

A new search is a line here, and a module of its name in `optimizer/search/` with the function
`search(evaluator, beam_count, constraints)`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    colour: str
    dash: str
    """Plotly's `line.dash`. All but "solid" are also values of SVG's `stroke-dasharray`."""


@dataclass(frozen=True)
class Strategy:
    title: str
    line: Line
    """The dashes alone must tell strategies apart: on a DVH the colour is the structure's."""
    hint: str = ""
    """Beside its box on the form. One that needs angles to be given has none, and no box."""
    search_cost: float = 0.0
    """For the progress bar: its search takes about this many times as long as finishing a plan."""
    takes_limits: bool = False
    """Whether the user's budget and time limit end its search."""

    @property
    def is_search(self) -> bool:
        return self.search_cost > 0


NONCOPLANAR = "noncoplanar"
"""No strategy to choose: `Settings.noncoplanar` adds it, and it goes on from a search's result."""

STRATEGIES = {
    "equispaced": Strategy(
        "Equispaced", Line("#5b6773", "2px,3px"), "Evenly spread beams: the baseline."
    ),
    "iterative": Strategy(
        "Iterative BAO",
        Line("#b45f06", "10px,3px,2px,3px"),
        "Adds the best coplanar beam, one at a time.",
        search_cost=10,
    ),
    "multistart": Strategy(
        "Multistart BAO",
        Line("#7048b6", "7px,4px"),
        "A coplanar pattern search in every hypercube.",
        search_cost=16,
    ),
    "exchange": Strategy(
        "Exchange",
        Line("#0b6fa4", "solid"),
        "Swaps beams for better ones; the quickest search.",
        search_cost=4,
        takes_limits=True,
    ),
    NONCOPLANAR: Strategy(
        "Non-coplanar",
        Line("#0f766e", "12px,3px,2px,3px,2px,3px"),
        search_cost=4,
        takes_limits=True,
    ),
    "manual": Strategy("Manual", Line("#1a7f55", "16px,5px")),
    "clinic": Strategy("Clinic’s angles", Line("#86198f", "5px,2px,1px,2px")),
}
