"""Recommendations over many patients: baseline against recommended, with paired statistics."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from types import MappingProxyType

from optimizer.analysis.cohort import Cohort, cohort_notes, pool
from optimizer.analysis.recommendation.findings import (
    INCREASE_CC,
    MEAN,
    OrganChange,
    Recommendation,
    capitalized,
)
from optimizer.analysis.recommendation.grids import complication_notes
from optimizer.analysis.recommendation.organs import sparing_of
from optimizer.analysis.tables import Pooling, Row, Table
from optimizer.model.aim import FAR_MM, FAR_SHARE
from optimizer.model.plan import Plan, SearchStop
from optimizer.wording import listing

COLUMNS = ("Baseline", "Recommended")
MEANING = (
    "Where nothing is clearly better, the recommended plan is the baseline and the patient counts "
    "with no gain. As only gains are kept, an interval tells how large they are, and is no test of "
    "whether the search gains anything."
)
_GAINS_NOTE = (
    "A gain is the baseline's dose less the recommended plan's. Over the shifts, both were planned "
    "anew on six shifted beamlet grids, and a shift at which the aim was not kept is no gain."
)
_COUCH_NOTE = (
    "The couch's gains are those of the recommended plan over the searched coplanar one, and 0 "
    "where that plan does not turn the couch."
)
_FAR_NOTE = (
    f"Far hot tissue lies more than {FAR_MM:g} mm from every target and gets over "
    f"{100 * FAR_SHARE:.0f} % of the highest prescription: 45 Gy of 70."
)


@dataclass(frozen=True)
class Recommended:
    """One patient's verdict, with the plans that its places refer to."""

    plans: Sequence[Plan]
    verdict: Recommendation

    @property
    def pair(self) -> tuple[Plan, Plan]:
        return self.plans[self.verdict.baseline], self.plans[self.verdict.recommended]


@dataclass(frozen=True)
class _Organ:
    title: str
    doses_gy: tuple[float, float]
    shifted_gain_gy: float | None


def recommend_cohort(
    patients: Mapping[str, Recommended], failures: Mapping[str, str] = MappingProxyType({})
) -> Cohort:
    """`failures` says why other patients have no verdict. One that was cut short is left out."""
    usable = {name: own for name, own in patients.items() if not _is_cancelled(own)}
    left_out = {name: "Its search was cancelled." for name in patients if name not in usable}
    has_couch = any(own.verdict.couch for own in usable.values())
    tables = zip(*(_tables(own, has_couch=has_couch) for own in usable.values()), strict=True)
    return Cohort(
        cases=tuple(usable),
        columns=COLUMNS,
        strategies=("equispaced", "exchange"),
        tables=tuple(pool(own, [[0, 1]] * len(usable), len(COLUMNS), [(1, 0)]) for own in tables),
        notes=(
            *_notes(usable),
            *(f"{name} is left out. {why}" for name, why in (left_out | dict(failures)).items()),
            *cohort_notes([own.pair for own in usable.values()], has_pairs=True),
        ),
        meaning=MEANING,
    )


def _is_cancelled(patient: Recommended) -> bool:
    rivals = patient.verdict.rivals
    return any(rival.shifts.gain_gy is None for rival in rivals) or any(
        plan.search_stop is SearchStop.CANCELLED for plan in patient.plans
    )


def _tables(patient: Recommended, *, has_couch: bool) -> tuple[Table, ...]:
    verdict = patient.verdict
    organs = list(_organs(verdict.organs, is_kept=verdict.recommended == verdict.baseline))
    doses = (Row(organ.title, "Gy", organ.doses_gy) for organ in organs)
    risks = (
        Row(capitalized(each.name), "%", (each.baseline_pct, each.recommended_pct))
        for each in verdict.complications
    )
    couch = Table("The couch", COLUMNS, tuple(_couch_rows(patient)), (_COUCH_NOTE,))
    return (
        Table("Verdict", COLUMNS, tuple(_verdict_rows(patient)), (_FAR_NOTE,)),
        Table("Organ sparing", COLUMNS, tuple(doses)),
        Table("Gains", COLUMNS, tuple(_gain_rows(organs)), (_GAINS_NOTE,)),
        *[couch] * has_couch,
        Table("Target coverage", COLUMNS, tuple(_coverage_rows(*patient.pair))),
        Table("Complications", COLUMNS, tuple(risks), complication_notes(verdict.complications)),
    )


def _verdict_rows(patient: Recommended) -> Iterator[Row]:
    verdict, pair = patient.verdict, patient.pair
    chosen = next((each for each in verdict.rivals if each.plan == verdict.recommended), None)
    increase, worst = verdict.largest_increase, verdict.worst
    yield Row("Organs’ dose, by priority", "Gy", tuple(p.fmo_value for p in pair), 2)
    yield Row("Its gain over the shifts", "Gy", (0.0, chosen.shifts.gain_gy if chosen else 0.0), 2)
    yield Row("Clear gains", "", (None, int(verdict.is_clear_gain)), 0, Pooling.LIST)
    yield Row("Goals met", "", tuple(plan.assessment.goals_met for plan in pair))
    yield Row("Far hot tissue", "cc", tuple(sparing_of(plan).far_hot_cc for plan in pair))
    yield Row("Cost to the worst organ", "Gy", (0.0, worst.change_gy if worst else 0.0))
    if len(given := [plan.delivery for plan in pair if plan.delivery]) == len(pair):
        yield Row("Meterset, a fraction", "MU", tuple(each.mu for each in given), 0)
        yield Row("Beam on, a fraction", "s", tuple(each.beam_on_s for each in given), 0)
    if increase or not chosen:
        title = f"Largest increase over {INCREASE_CC:g} cc"
        yield Row(title, "Gy", (0.0, increase.gy if increase else 0.0))


def _couch_rows(patient: Recommended) -> Iterator[Row]:
    verdict, couch = patient.verdict, patient.verdict.couch
    yield Row("Couch positions", "", tuple(len(set(plan.couch_deg)) for plan in patient.pair))
    if couch is None:
        return
    is_taken = verdict.recommended == couch.plan
    for organ in _organs(couch.contrast.organs, is_kept=not is_taken):
        old_gy, new_gy = organ.doses_gy
        yield Row(
            f"{organ.title}: the couch’s gain", "Gy", (0.0, old_gy - new_gy if is_taken else 0.0), 2
        )


def _organs(changes: Sequence[OrganChange], *, is_kept: bool) -> Iterator[_Organ]:
    """After a pair of organs comes the mean of their two means."""
    sides: dict[str, list[_Organ]] = {}
    for change in changes:
        doses_gy = change.baseline_gy, change.recommended_gy
        is_unshifted = not change.shifts.changes_gy
        shifted_gy = None if is_unshifted else 0.0 if is_kept else change.shifts.gain_gy
        yield (organ := _Organ(change.title, doses_gy, shifted_gy))
        side, _, stem = change.name.partition(" ")
        if change.metric == MEAN and side in ("left", "right"):
            sides.setdefault(stem, []).append(organ)
            if len(both := sides[stem]) == 2:
                yield _both(f"{capitalized(stem)} mean, left and right", *both)


def _both(title: str, first: _Organ, second: _Organ) -> _Organ:
    old_gy, new_gy = map(fmean, zip(first.doses_gy, second.doses_gy, strict=True))
    gains_gy = [gy for gy in (first.shifted_gain_gy, second.shifted_gain_gy) if gy is not None]
    return _Organ(title, (old_gy, new_gy), fmean(gains_gy) if len(gains_gy) == 2 else None)


def _gain_rows(organs: Sequence[_Organ]) -> Iterator[Row]:
    for organ in organs:
        old_gy, new_gy = organ.doses_gy
        yield Row(f"{organ.title}: gain", "Gy", (0.0, old_gy - new_gy), 2)
        if organ.shifted_gain_gy is not None:
            yield Row(f"{organ.title}: gain over the shifts", "Gy", (0.0, organ.shifted_gain_gy), 2)


def _coverage_rows(baseline: Plan, recommended: Plan) -> Iterator[Row]:
    regions = {dose.structure: dose.region for dose in baseline.assessment.structures}
    new = sparing_of(recommended).coverage
    for structure, values_gy in sparing_of(baseline).coverage.items():
        for metric, gy in values_gy.items():
            label = f"{regions[structure]} {metric.removesuffix('[Gy]')}"
            yield Row(label, "Gy", (gy, new[structure][metric]), 2)


def _notes(usable: Mapping[str, Recommended]) -> Iterator[str]:
    if usable:
        clear = sum(own.verdict.is_clear_gain for own in usable.values())
        yield f"A clear gain for {clear} of {len(usable)} patient{'s' * (len(usable) > 1)}."
    names: dict[str, list[str]] = {}
    for name, own in usable.items():
        for remark in _remarks(own):
            names.setdefault(remark, []).append(name)
    yield from (f"{remark} for {listing(own)}." for remark, own in names.items())


def _remarks(patient: Recommended) -> Iterator[str]:
    verdict = patient.verdict
    if verdict.recommended == verdict.baseline:
        yield "Nothing is clearly better than the baseline"
    elif not verdict.is_clear_gain:
        yield "The baseline breaks a constraint, so a plan with no clear gain is recommended,"
    if patient.pair[0].strategy == "clinic":
        yield "The baseline is the clinic’s angles"
    if any(plan.search_stop is SearchStop.TIME_LIMIT for plan in patient.plans):
        yield "The time limit stopped the search, so that a repeat may differ,"
