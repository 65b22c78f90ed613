from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.model.constraints import Constraints, Sector, beam_set
from optimizer.model.settings import Settings


def test_a_beam_set_has_one_spelling():
    assert beam_set([370, -10, -1e-12, 0.1 + 0.2]) == (0, 0.3, 10, 350)


def test_plain_gantry_angles_still_tell_the_free_beams():
    assert Constraints(fixed_deg=(90,)).free((10, 90, 200)) == (10, 200)
    assert Constraints(fixed_deg=(90,)).with_fixed((200, 10)) == (10, 90, 200)


def test_a_sector_holds_its_ends_and_can_pass_through_zero():
    assert [a in Sector(350, 10) for a in (349, 350, 0, 10, 11)] == [False, True, True, True, False]
    assert all(angle in Sector(0, 360) for angle in range(360))
    assert 0 in Sector(300, 360)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    sectors=st.lists(st.tuples(st.integers(0, 360), st.integers(0, 360)), max_size=2),
    least_deg=st.integers(0, 180),
    count=st.integers(1, 5),
)
def test_room_is_found_exactly_where_exhaustive_search_finds_it(sectors, least_deg, count):
    constraints = Constraints(tuple(Sector(*ends) for ends in sectors), least_deg, grid_deg=30)
    sets = combinations(range(0, 360, 30), count)
    has_room = any(constraints.violation(beams) is None for beams in sets)
    assert (constraints.completion((), count) is not None) == has_room
    if has_room:
        beams = constraints.nearest_allowed([0] * count)
        assert (len(beams), constraints.violation(beams)) == (count, None)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"min_separation_deg": 80}, "least separation of 80° there is room for 4 of the 5 beams"),
        ({"forbidden": (Sector(0, 360),)}, "room for 0 of the 5 beams"),
        ({"forbidden": (Sector(80, 100),), "fixed_deg": (90,)}, "90° lies in the forbidden sector"),
        ({"fixed_deg": (355, 5), "min_separation_deg": 20}, "5° and 355° are less than 20° apart"),
        ({"fixed_deg": (0, 360)}, "name 0° twice"),
        ({"fixed_deg": (0, 10, 20, 30, 40, 50)}, "6 fixed beams do not fit in a plan of 5"),
        ({"grid_deg": 7}, "must divide 360°"),
    ],
)
def test_constraints_that_nothing_satisfies_are_refused_with_the_reason(options, reason):
    with pytest.raises(InputError, match=reason):
        Settings(constraints=Constraints(**options))


def test_searches_take_up_to_9_beams_and_manual_plans_15():
    fifteen = tuple(range(0, 360, 24))
    assert Settings(("equispaced", "manual"), 15, fifteen).planned == (
        ("equispaced", 15),
        ("manual", 15),
    )
    with pytest.raises(InputError, match="from 1 to 9"):
        Settings(beam_count=10)
    with pytest.raises(InputError, match="at most 15"):
        Settings(("manual",), 5, (*fifteen, 1))
