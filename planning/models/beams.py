"""Beams as `Settings` and `Constraints` hold them: gantry and couch angles side by side."""

from collections.abc import Sequence
from typing import Any, Literal

from optimizer.model.direction import Direction, couch_angles, gantry_angles


def beam_fields(
    kind: Literal["manual", "clinic", "fixed"], beams: Sequence[Direction]
) -> dict[str, Any]:
    """Coplanar beams get no couch angles, as in settings that never named any."""
    couch_deg = couch_angles(beams)
    return {
        f"{kind}_deg": gantry_angles(beams),
        f"{kind}_couch_deg": couch_deg if any(couch_deg) else (),
    }
