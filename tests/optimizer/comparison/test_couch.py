"""A synthetic ball with an organ all round its target, which only the couch can miss."""

from dataclasses import replace

import numpy as np
import pytest

import optimizer
from optimizer.comparison import Resume, compare
from optimizer.formats.arrays import dump_plan_dose, parse_plan_dose
from optimizer.formats.records import from_record, to_record
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.plan import Plan

GRID = Grid.centred((27, 27, 27), (6.0, 6.0, 6.0))


@pytest.fixture(scope="module")
def result():
    x, y, z = GRID.centres_mm(np.arange(27**3, dtype=np.int32)).T
    radius_mm = np.sqrt(x**2 + y**2 + z**2)
    masks = {
        BODY: radius_mm < 72,
        "PTV": radius_mm < 16,
        "Esophagus": (abs(z) < 10) & (radius_mm > 45) & (radius_mm < 65),
    }
    body, *drawn = (Structure(n, np.flatnonzero(m).astype(np.int32)) for n, m in masks.items())
    hu = np.where(masks[BODY], 0, -1000).astype(np.int16).reshape(GRID.shape)
    case = Case("ball", GRID, hu, body, tuple(drawn))
    quick = {
        "beam_count": 4,
        "beamlet_mm": 10,
        "max_evaluations": 30,
        "more_beams": False,
        "delivery": "ideal",
    }
    quick["constraints"] = optimizer.Constraints(grid_deg=60)
    return optimizer.recommend(case, "generic", workers=2, noncoplanar=True, **quick)


def test_the_couch_spares_what_no_coplanar_beam_can(result):
    plan, ring = result.plan("noncoplanar"), result.case.structure("Esophagus").voxels
    old_gy, new_gy = (result.dose_gy(name) for name in ("exchange", "noncoplanar"))
    assert new_gy.ravel()[ring].mean() < 0.6 * old_gy.ravel()[ring].mean()
    assert result.recommendation.recommended == 2
    assert "turning the couch adds" in result.verdict
    assert 1 < len(set(plan.couch_deg)) <= 3
    assert plan.sparing.half_dose_cc == pytest.approx((new_gy >= 30).sum() * 0.216)
    assert plan.sparing.compactness.coplanar_cc <= result.plan("exchange").sparing.half_dose_cc


def test_the_plan_and_its_fluences_are_stored_with_their_couch(result):
    plan, stored = result.plans[2], parse_plan_dose(dump_plan_dose(result.doses[2]))
    assert from_record(Plan, to_record(plan)) == plan
    assert tuple(fluence.direction for fluence in stored.fluences) == plan.directions
    assert plan.direction_map.chosen == plan.directions


def test_a_run_that_resumes_on_one_worker_makes_the_same_plan(result):
    resume = Resume(result.intent, 0.0, result.plans[:2])
    again = compare(result.case, result.intent, result.settings, workers=1, resume=resume)
    assert replace(again.plans[2], timing=None) == replace(result.plans[2], timing=None)
