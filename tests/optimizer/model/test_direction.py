from math import acos, degrees

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.dose.geometry import Beam
from optimizer.errors import InputError
from optimizer.model.case import Position
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.direction import Direction, direction_set
from optimizer.model.settings import Settings

directions = st.builds(Direction, st.integers(0, 359), st.integers(0, 359))


@pytest.mark.parametrize(
    ("direction", "position", "source_lps"),
    [
        (Direction(90, 270), Position.HFS, (0, 0, 1)),
        (Direction(270, 90), Position.HFP, (0, 0, 1)),
        (Direction(90, 90), Position.HFS, (0, 0, -1)),
        (Direction(90, 270), Position.FFS, (0, 0, -1)),
        (Direction(0, 270), Position.HFDL, (-1, 0, 0)),
    ],
)
def test_the_source_stands_where_iec_61217_puts_it(direction, position, source_lps):
    assert Beam.along(direction, (0, 0, 0), position).axes[2] == pytest.approx(source_lps)


@settings(max_examples=50, derandomize=True)
@given(directions, directions, st.sampled_from(Position))
def test_the_angle_in_space_is_that_between_the_beams_axes(first, second, position):
    own, other = (Beam.along(each, (0, 0, 0), position).axes for each in (first, second))
    assert np.linalg.det(own) == pytest.approx(1)
    expected_deg = degrees(acos(np.clip(own[2] @ other[2], -1, 1)))
    assert first.angle_deg(second) == pytest.approx(expected_deg, abs=1e-4)
    assert Direction.parse(str(first)) == Direction.parse(first.label) == first


@pytest.mark.parametrize("text", ["", "80/", "/270", "80/270/0", "80/nan", "left"])
def test_what_is_no_direction_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="like 80/270"):
        Direction.parse(text)


def test_a_set_has_one_spelling():
    assert direction_set([Direction(440, -90), 80]) == (Direction(80), Direction(80, 270))


def test_sectors_hold_at_any_couch_angle_and_separation_in_space():
    constraints = Constraints((Sector(100, 120),), min_separation_deg=20)
    assert "110°/270° lies in the forbidden sector" in constraints.violation([Direction(110, 270)])
    assert constraints.violation([Direction(90), Direction(90, 30)]) is None
    assert "less than 20° apart" in constraints.violation([Direction(10), Direction(10, 90)])


def test_a_fixed_beam_out_of_the_plane_keeps_off_only_what_is_near_it():
    fixed = {"min_separation_deg": 30, "fixed_deg": (90,), "grid_deg": 30}
    assert 90 in Constraints(**fixed, fixed_couch_deg=(270,)).candidates_deg
    assert 90 not in Constraints(**fixed, fixed_couch_deg=(20,)).candidates_deg


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"manual_deg": (90, 270), "manual_couch_deg": (270, 90)}, "are one direction"),
        ({"manual_deg": (90, 270), "manual_couch_deg": (270,)}, "one couch angle for each"),
        ({"noncoplanar": True, "recommend": False}, "stays coplanar"),
        ({"noncoplanar": True, "strategies": ("manual",)}, "add the strategy exchange"),
        ({"couch_positions": 0}, "from 1 to 12"),
        (
            {
                "noncoplanar": True,
                "couch_positions": 1,
                "constraints": Constraints(fixed_deg=(80,), fixed_couch_deg=(270,)),
            },
            "need 2 couch positions",
        ),
    ],
)
def test_settings_that_cannot_be_met_name_the_cause(fields, cause):
    usual = {"recommend": True, "strategies": ("exchange", "manual"), "manual_deg": (0,)}
    with pytest.raises(InputError, match=cause):
        Settings(**usual | fields)
