"""Comparing any plans and doses, on the pages and in the API."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from optimizer.figures.style import DoseScale, distinct_lines
from optimizer.model.case import Position
from optimizer.model.outline import Outline
from optimizer.model.protocol import Goal
from planning.comparison.selection import MAX_COMPARED
from planning.comparison.volumes import dose_packet
from planning.models import AuditEntry
from tests.planning.cohort import other_patient
from tests.planning.compared import add_sloped_dose, api_url, compare_url, plan_now, sloped_gy
from tests.planning.crowd import query_count
from tests.planning.datasets import patient_files, patient_zip
from tests.planning.rows import import_now


def _shows_fmo_values(client, patient, *rows):
    page = client.get(compare_url(patient, *rows)).text
    answer = client.get(api_url(patient, *rows)).json()
    labels = [row["label"] for table in answer["tables"] for row in table["rows"]]
    [shown] = {"(FMO value)</" in page, "FMO value" in labels, answer["has_one_objective"]}
    return shown, " ".join(answer["notes"])


def _with(intent, **changes):
    return replace(intent, protocol=replace(intent.protocol, **changes))


def test_fmo_values_stand_side_by_side_only_for_one_objective(patient, user_client):
    _, first = plan_now(patient)
    _, second = plan_now(patient)
    assert _shows_fmo_values(user_client, patient, first, second)[0]
    entries = user_client.get(compare_url(patient, first, second)).context["setup"]["entries"]
    assert [e["title"] for e in entries] == [f"Manual (run {r.run_id})" for r in (first, second)]
    assert entries[0]["dash"] != entries[1]["dash"]

    intent = first.run.intent
    heavier = tuple(replace(o, over_weight=2 * o.over_weight) for o in intent.protocol.objectives)
    for cause, changes in {
        "beamlet size": {"beamlet_mm": 16},
        "isocentre": {"isocentre_mm": (0, 0, 0)},
        "objective weights": {"intent": _with(intent, objectives=heavier)},
    }.items():
        _, other = plan_now(patient, **changes)
        shown, notes = _shows_fmo_values(user_client, patient, first, other)
        assert not shown
        assert f"differ in {cause}, so" in notes
        assert user_client.get(api_url(patient, first, other)).json()["best"] is None


def test_plans_for_different_goals_are_all_judged_by_the_newest_runs(patient, user_client):
    _, old = plan_now(patient)
    cord_gy = next(d.metrics for d in old.value.assessment.structures if "Cord" in d.structure)
    mean_gy = cord_gy["Mean[Gy]"]
    goal = Goal("SpinalCord", "Mean[Gy]", "<=", round(mean_gy - 1, 1), round(mean_gy + 1, 1))
    new, _ = plan_now(patient, intent=_with(old.run.intent, goals=(goal,)))
    answer = user_client.get(api_url(patient, old, new)).json()
    [row] = answer["goals"]
    assert row["scores"][0]["outcome"] == "tolerated"
    assert row["scores"][0]["margin"] == pytest.approx(goal.limit - mean_gy)
    assert row["scores"][0]["difference"] == pytest.approx(mean_gy - row["scores"][1]["value"])
    page = user_client.get(compare_url(patient, old, new)).text
    assert f"judged here by those of run {new.run_id}" in page
    assert "△ Tolerated" in page
    assert answer["headline"] in page


def test_a_reference_dose_is_judged_and_its_gaps_are_unknown(patient, user_client):
    rows = plan_now(patient)[1], add_sloped_dose(patient)
    answer = user_client.get(api_url(patient, *rows)).json()
    assert answer["baseline"] == f"dose-{rows[1].pk}"
    places = {row["structure"]: place for place, row in enumerate(answer["goals"])}
    left, right = (answer["goals"][places[f"{side}Parotid"]] for side in ("Left", "Right"))
    assert left["scores"][1]["value"] == pytest.approx(sloped_gy(8, -8, 12), abs=0.01)
    assert (left["scores"][1]["outcome"], right["scores"][1]["outcome"]) == ("fail", "unknown")
    assert [score["difference"] for score in right["scores"]] == [None, None]
    assert (
        "Clinic dose does not cover all of RightParotid"
        in user_client.get(compare_url(patient, *rows)).text
    )

    def spot(structure):
        query = f"&of=dose-{rows[1].pk}&goal={places[structure]}"
        found = user_client.get(compare_url(patient, *rows, part="spot/") + query).json()
        assert user_client.get(api_url(patient, *rows, part="/spot") + query).json() == found
        return found["point_mm"], found["is_hot"]

    assert spot("LeftParotid") == ([20, 4, 20], True)  # its corner to the left, back and top
    assert spot("PTV70") == ([-28, -28, -4], False)
    assert spot("RightParotid") == (None, True)
    assert user_client.get(compare_url(patient, rows[1])).status_code == 200


def test_goal_markers_stand_at_their_dose_and_volume(patient, user_client):
    goals = (
        Goal("PTV70", "D95%[%]", ">=", 90),
        Goal("PTV70", "V110%[cc]", "<=", 9.216),  # a tenth of its 180 voxels of 8 mm
        Goal("SpinalCord", "Max[cGy]", "<=", 4500),
        Goal("SpinalCord", "Mean[Gy]", "<=", 20),
    )
    intent = _with(patient.intent_for(patient.default_protocol()), goals=goals)
    response = user_client.get(compare_url(patient, *plan_now(patient, intent=intent)))
    markers = response.context["setup"]["dvh"]["markers"]
    places = [(m["dose_gy"], m["volume_pct"], m["is_upper"]) for m in markers]
    assert np.allclose(places, [(63, 95, False), (77, 10, True), (45, 0, True)])


def test_the_fluence_lies_within_the_targets_outline_and_not_its_mirror_image(
    shipped, admin_user, admin_client
):
    """With the isocentre at a corner of the target, any flip takes the outline off the field."""
    organs = [name for name in patient_files() if "Parotid" in name or "Cord" in name]
    patient = import_now(patient_zip(dict.fromkeys(organs)), admin_user).patient
    _, row = plan_now(patient, angles=(0, 100, 200), beamlet_mm=8, isocentre_mm=(-40, -40, 40))
    for beam in admin_client.get(f"/api/plans/{row.pk}/beams").json()["beams"]:
        weights = np.array(beam["weights"])
        rows, columns = np.indices(weights.shape).reshape(2, -1) * beam["beamlet_mm"]
        centres_mm = np.column_stack([beam["first_u_mm"] + columns, beam["first_v_mm"] + rows])
        outline = Outline([np.array(line) for line in beam["outlines_mm"]["PTV70"]])
        middle_mm = np.average(centres_mm, axis=0, weights=weights.ravel())
        flips = np.array([(1, 1), (-1, 1), (1, -1)])
        assert outline.contains(middle_mm * flips).tolist() == [True, False, False]


def test_beams_enter_from_where_the_patients_position_puts_them(patient):
    """Gantry 0° is overhead and 90° at the right of one who faces the gantry (IEC 61217)."""
    _, row = plan_now(patient, angles=(0, 90))
    front, back, left, right = (0, -1, 0), (0, 1, 0), (1, 0, 0), (-1, 0, 0)
    for position, sources in {
        Position.HFS: (front, left),
        Position.HFP: (back, right),
        Position.FFS: (front, right),
        Position.HFDL: (right, front),
    }.items():
        packet = dose_packet(replace(patient.load_case(), position=position), row)
        header = json.loads(packet[4 : 4 + int.from_bytes(packet[:4], "little")])
        assert np.allclose([beam["to_source"] for beam in header["beams"]], sources), position


def test_a_bad_choice_is_refused(patient, admin_user, user_client):
    rows = plan_now(patient)
    other = other_patient(admin_user, "other", 7)
    page, api = compare_url(patient), api_url(patient)
    too_many = "&".join(f"plan={n}" for n in range(MAX_COMPARED + 1))
    for query, words in {"": "at least one", too_many: "At most 8"}.items():
        assert words in user_client.get(page + query).text
        assert words in user_client.get(api + query).json()["detail"]
    for query in ("plan=x", "plan=-1", f"plan={10**30}", "dose=0", "plan=%00"):
        assert user_client.get(page + query).status_code == 404
        assert user_client.get(api + query).status_code in (404, 422)
    for part in ("", "dose/", "beams/", "spot/", "report/"):
        assert user_client.get(compare_url(other, *rows, part=part)).status_code == 404
    for query in ("", f"&of=plan-{rows[0].pk}&goal=99", "&of=plan-0&goal=0"):
        assert user_client.get(compare_url(patient, *rows, part="spot/") + query).status_code == 404
    assert user_client.get(api_url(patient, *rows) + "&baseline=plan-0").status_code == 422
    twice = user_client.get(compare_url(patient, *rows, *rows) + "&baseline=plan-0")
    assert twice.context["plan_rows"] == rows


def test_a_view_is_audited_once_and_the_chooser_does_not_slow_with_runs(patient, user_client):
    rows = plan_now(patient)
    for part in ("", "anatomy/", "dose/"):
        user_client.get(compare_url(patient, *rows, part=part))
    [entry] = AuditEntry.objects.filter(action="view")
    assert entry.detail == f"Comparison of plan {rows[0].pk} and plan {rows[1].pk}"

    def load():
        url = compare_url(patient, *rows)
        boxes = re.findall('type="checkbox" name="plan" value="[0-9]+"', user_client.get(url).text)
        return query_count(user_client, url), len(boxes)

    queries, choices = load()
    plan_now(patient)
    assert load() == (queries, choices + 2)


@pytest.mark.parametrize("prescriptions_gy", [[70, 63, 56], [60], [8], [2], [0.5], [200, 10]])
def test_isodose_levels_descend_within_the_scale(prescriptions_gy):
    scale = DoseScale.for_prescriptions(prescriptions_gy)
    assert list(scale.levels_gy) == sorted(set(scale.levels_gy), reverse=True)
    assert 0 < scale.floor_gy <= scale.levels_gy[-1] < scale.levels_gy[0] <= scale.most_gy
    assert pytest.approx(0.95 * prescriptions_gy[0], abs=0.011) == scale.levels_gy[1]


@pytest.mark.parametrize("strategy", ["exchange", None])
def test_as_many_as_can_be_compared_have_dashes_of_their_own(strategy):
    assert len({line.dash for line in distinct_lines([strategy] * MAX_COMPARED)}) == MAX_COMPARED
