"""Sentences for whoever checks a protocol: what has changed in it, and what looks like a slip."""

import re
from collections.abc import Iterator
from itertools import chain

from optimizer.model.metrics import Metric
from optimizer.model.protocol import Goal, Protocol
from optimizer.wording import listing

_TITLE_DOSE = re.compile(r"(\d+(?:[.,]\d+)?) ?Gy")
_TITLE_FRACTIONS = re.compile(r"(\d+) fractions")
_USUAL_THRESHOLD_SHARES = 0.97, 1.07
"""Of a target's prescription. Planners aim a little high, and hardly ever low."""


def changes(old: Protocol, new: Protocol) -> list[str]:
    """One line for each difference but that of order."""
    before, after = _facts(old), _facts(new)
    lines = []
    for subject in dict.fromkeys(chain(after, before)):
        if subject not in before:
            lines.append(f"Added {subject}: {after[subject]}")
        elif subject not in after:
            lines.append(f"Removed {subject}: {before[subject]}")
        elif before[subject] != after[subject]:
            lines.append(f"Changed {subject}: {before[subject]} → {after[subject]}")
    return lines


def cautions(protocol: Protocol) -> Iterator[str]:
    """What is allowed, but is more often a slip."""
    yield from _title_cautions(protocol)
    for goal in protocol.goals:
        if goal.variation is not None and goal.variation < goal.limit / 2:
            yield (
                f"{goal.metric} of {goal.region} is tolerated down to {goal.variation:g}; a "
                "variation is a second limit, not a difference."
            )
    thresholds_gy = {each.region: each.threshold_gy for each in protocol.objectives}
    judged = {goal.region for goal in protocol.goals}
    least, most = _USUAL_THRESHOLD_SHARES
    for target in protocol.targets:
        name, prescribed_gy = target.name, protocol.prescription_gy(target.name)
        if not least <= thresholds_gy.get(name, prescribed_gy) / prescribed_gy <= most:
            yield (
                f"{name} is prescribed {prescribed_gy:g} Gy, but its objective steers it to "
                f"{thresholds_gy[name]:g} Gy."
            )
        if name not in judged:
            yield f"{name} has no goal, so nothing judges its coverage."


def exact(number: float) -> str:
    """The shortest text that reads back as this number."""
    return str(number).removesuffix(".0")


def _title_cautions(protocol: Protocol) -> Iterator[str]:
    """A title stands above every plan, and is easily forgotten when the course is changed."""
    prescribed_gy = [protocol.prescription_gy(target.name) for target in protocol.targets]
    named_gy = [float(n.replace(",", ".")) for n in _TITLE_DOSE.findall(protocol.title)]
    if named_gy and not set(named_gy) & set(prescribed_gy):
        doses = listing(f"{dose_gy:g}" for dose_gy in prescribed_gy)
        yield f"The title says {named_gy[0]:g} Gy, but the prescription is {doses} Gy."
    named = _TITLE_FRACTIONS.search(protocol.title)
    if named and protocol.fractions not in (None, int(named[1])):
        yield f"The title says {named[0]}, but the protocol has {protocol.fractions}."


def _facts(protocol: Protocol) -> dict[str, str]:
    facts = {
        "the title": protocol.title,
        "the status": "example" if protocol.is_example else "no example",
        "the coverage": f"{exact(protocol.coverage_pct)} %",
    }
    if protocol.fractions:
        facts["the fractions"] = str(protocol.fractions)
    for region in protocol.regions:
        dose = f", {exact(region.prescription_gy)} Gy" if region.prescription_gy else ""
        facts[f"the structure {region.name}"] = (
            f"{region.role}{dose}{', optional' * region.is_optional}"
        )
        if region.priority:
            facts[f"the priority of {region.name}"] = region.priority
        if region.geud_a:
            facts[f"the gEUD exponent of {region.name}"] = exact(region.geud_a)
        if region.derived:
            facts[f"the recipe of {region.name}"] = str(region.derived)
        if region.aliases:
            facts[f"the other names of {region.name}"] = "; ".join(region.aliases)
    for objective in protocol.objectives:
        facts[f"the objective of {objective.region}"] = (
            f"{exact(objective.threshold_gy)} Gy, under {exact(objective.under_weight)}, "
            f"over {exact(objective.over_weight)}, order {objective.priority}"
        )
    for goal in protocol.goals:
        subject = f"the goal on {Metric.parse(goal.metric)} of {goal.region}"
        facts[subject] = " and ".join(filter(None, [facts.get(subject), _limits(goal)]))
    return facts


def _limits(goal: Goal) -> str:
    tolerated = "" if goal.variation is None else f" (tolerated: {exact(goal.variation)})"
    return f"{'≤' if goal.relation == '<=' else '≥'} {exact(goal.limit)}{tolerated}"
