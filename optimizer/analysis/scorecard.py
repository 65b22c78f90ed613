"""Several doses against one set of goals, and against a baseline among them."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

from optimizer.analysis.shown import Unreliable
from optimizer.analysis.tables import format_value
from optimizer.model.assessment import Assessment, GoalOutcome, GoalResult
from optimizer.wording import counted, listing

_NO_BREAK = "\u00a0"
_NOTABLE_SHARE = 0.02
"""Of a goal's limit: a smaller difference from the baseline is not worth the verdict's room."""
_NOISE = {"Gy": 0.5, "cGy": 50.0, "%": 1.0}
"""By unit. A shift of the beamlet grid alone moves a plan's values by as much."""
_MOST_GAINS, _MOST_LOSSES = 3, 2
_MARKS = {
    GoalOutcome.PASS: "✓ Met",
    GoalOutcome.TOLERATED: "△ Tolerated",
    GoalOutcome.FAIL: "✕ Failed",
    GoalOutcome.UNKNOWN: "? Unknown",
}


@dataclass(frozen=True)
class Score:
    result: GoalResult
    difference: float | None
    """Its value less the baseline's; None for the baseline, and where either is not known."""

    @property
    def mark(self) -> str:
        return _MARKS[self.result.outcome]

    @property
    def word(self) -> str:
        """The mark without its symbol."""
        return self.mark.partition(" ")[2]

    @property
    def gain(self) -> float:
        """How much better than the baseline it is."""
        return self._toward_better(self.difference or 0.0)

    @property
    def value_text(self) -> str:
        """A part that is not covered or not drawn adds no dose, so the true value may be higher."""
        is_bound = _is_partial(self.result) and not isinstance(self.result, Unreliable)
        at_least = f"≥{_NO_BREAK}" if is_bound else ""
        return at_least + self._amount(self.result.value, self._decimals)

    @property
    def margin_text(self) -> str:
        result = self.result
        if isinstance(result, Unreliable):
            return "dose unreliable"
        if result.uncovered_pct:
            return f"{max(result.uncovered_pct, 0.1):.1f}{_NO_BREAK}% not covered"
        if not result.is_known:
            return "not drawn on every slice"
        missed = "over" if result.relation == "<=" else "short"
        amount = self._amount(abs(result.margin), self._decimals)
        return f"{amount} {'to spare' if result.passed else missed}"

    @property
    def trend(self) -> str:
        """`better` or `worse` than the baseline, `same` within the noise; or nothing."""
        if self.difference is None:
            return ""
        noise = _NOISE.get(self.result.unit, max(_NOTABLE_SHARE * self.result.limit, 0.1))
        return "same" if self._shown_change < noise else "better" if self.gain > 0 else "worse"

    @property
    def difference_text(self) -> str:
        if self.difference is None or not self._shown_change:
            return self.trend
        text = ("+" if self.difference > 0 else "−") + self._amount(self._shown_change, 1)
        return text if self.trend == "same" else f"{text}, {self.trend}"

    @property
    def _shown_change(self) -> float:
        """Between the two values as they are shown, so that a reader's subtraction agrees."""
        value = self.result.value
        return round(abs(round(value, 1) - round(value - (self.difference or 0.0), 1)), 1)

    @property
    def _decimals(self) -> int:
        """Enough that a failed 45.03 is not shown as the limit of 45.0 itself."""
        result = self.result
        limits = [limit for limit in (result.limit, result.variation) if limit is not None]

        def sides(value: float) -> list[bool]:
            return [self._toward_better(value - limit) >= 0 for limit in limits]

        fitting = (n for n in range(1, 6) if sides(round(result.value, n)) == sides(result.value))
        return next(fitting, 6)

    def _toward_better(self, change: float) -> float:
        return -change if self.result.relation == "<=" else change

    def _amount(self, value: float, decimals: int) -> str:
        return f"{format_value(value, decimals)}{_NO_BREAK}{self.result.unit}"


@dataclass(frozen=True)
class GoalRow:
    scores: tuple[Score, ...]
    """One for each dose."""
    notes: tuple[str, ...]
    """What explains a miss or makes a value doubtful, after the titles of the doses concerned."""

    @property
    def goal(self) -> GoalResult:
        return self.scores[0].result

    @property
    def metric_text(self) -> str:
        return metric_text(self.goal)

    @property
    def limit_text(self) -> str:
        return limit_text(self.goal)

    @property
    def variation_text(self) -> str:
        variation = self.goal.variation
        return "" if variation is None else f"tolerated to {variation:g}{_NO_BREAK}{self.goal.unit}"


def metric_text(goal: GoalResult) -> str:
    return goal.metric.partition("[")[0]


def limit_text(goal: GoalResult) -> str:
    relation = "≤" if goal.relation == "<=" else "≥"
    return f"{metric_text(goal)} {relation} {goal.limit:g}{_NO_BREAK}{goal.unit}"


def scorecard(
    titles: Sequence[str],
    assessments: Sequence[Assessment],
    baseline: int,
    untrusted: Container[int] = (),
) -> list[GoalRow]:
    """All must have been judged by one intent. `baseline` is a place among them.

    The places in `untrusted` hold plans with objections, which are neither better nor worse.
    """
    unranked = [
        place == baseline or place in untrusted or baseline in untrusted
        for place in range(len(assessments))
    ]
    rows = []
    for results in zip(*(assessment.goals for assessment in assessments), strict=True):
        base = results[baseline]
        scores = tuple(
            Score(result, None if unranked[place] else _difference(result, base))
            for place, result in enumerate(results)
        )
        about: dict[str, list[str]] = {}
        for title, result in zip(titles, results, strict=True):
            if result.explanation:
                about.setdefault(result.explanation, []).append(title)
        rows.append(GoalRow(scores, tuple(f"{listing(t)}: {note}" for note, t in about.items())))
    return rows


def _difference(result: GoalResult, base: GoalResult) -> float | None:
    return None if _is_partial(result) or _is_partial(base) else result.value - base.value


def _is_partial(result: GoalResult) -> bool:
    return bool(result.uncovered_pct) or not result.is_known


def misses(assessment: Assessment) -> list[tuple[str, int]]:
    """How many goals have each outcome other than a pass, under its mark."""
    counts = Counter(goal.outcome for goal in assessment.goals if not goal.passed)
    return [(mark, counts[outcome]) for outcome, mark in _MARKS.items() if counts[outcome]]


def goals_sentence(titles: Sequence[str], assessments: Sequence[Assessment]) -> str:
    """Which of the doses meet the most goals."""
    total = len(assessments[0].goals)
    if not total:
        return "The protocol has no goal for this patient's structures."
    most = max(assessment.goals_met for assessment in assessments)
    leaders = [t for t, a in zip(titles, assessments, strict=True) if a.goals_met == most]
    tally = f"{most} of {counted(total, 'goal')}"
    if len(titles) == 1:
        sentences = [f"{titles[0]} meets {tally}."]
    elif len(leaders) == len(titles):
        sentences = [f"Each meets {tally}."]
    else:
        sentences = [f"{listing(leaders)} meet{'s' * (len(leaders) == 1)} the most: {tally}."]
    for title, assessment in zip(titles, assessments, strict=True):
        if unknown := sum(not goal.is_known for goal in assessment.goals):
            sentences.append(f"{title} cannot be judged on {unknown}.")
    return " ".join(sentences)


def main_differences(rows: Sequence[GoalRow], place: int) -> list[tuple[GoalRow, Score]]:
    """One dose's largest gains on the baseline and then its largest losses, one to a structure."""

    def share(row: GoalRow) -> float:
        return row.scores[place].gain / max(row.goal.limit, 1.0)

    found: list[GoalRow] = []
    for sign, most in ((1, _MOST_GAINS), (-1, _MOST_LOSSES)):
        largest: dict[str, GoalRow] = {}
        for row in sorted(rows, key=share, reverse=sign > 0):
            if sign * share(row) >= _NOTABLE_SHARE and row.scores[place].trend != "same":
                largest.setdefault(row.goal.structure, row)
        found += list(largest.values())[:most]
    return [(row, row.scores[place]) for row in found]
