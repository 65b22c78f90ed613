"""Which calculation made a dose. Doses of two models differ most in and behind lung and air."""

from collections.abc import Mapping
from enum import StrEnum

from optimizer.wording import listing


class DoseModel(StrEnum):
    DEPTH_SCALED = "depth-scaled"
    """That of release 0.1.0."""
    LATERAL_TRANSPORT = "lateral-transport"

    @property
    def description(self) -> str:
        return _DESCRIPTIONS[self]


DOSE_MODEL = DoseModel.LATERAL_TRANSPORT
"""The one that the engine computes. A change that moves doses in a patient needs a new name."""

_DESCRIPTIONS = {
    DoseModel.DEPTH_SCALED: "pencil beam that only scales depth",
    DoseModel.LATERAL_TRANSPORT: "pencil beam that also follows electrons and scatter sideways",
}


def mixed_models_note(models: Mapping[str, DoseModel]) -> str:
    """For doses that stand side by side, by their titles. Empty where one model made them all."""
    titles: dict[DoseModel, list[str]] = {}
    for title, model in models.items():
        titles.setdefault(model, []).append(title)
    if len(titles) < 2:
        return ""
    made = "; ".join(f"{listing(own)} by the {model.description}" for model, own in titles.items())
    return (
        f"These doses are of different dose models: {made}. They differ for that reason alone, "
        "most in and behind lung and air. Plan the older ones again to compare them."
    )
