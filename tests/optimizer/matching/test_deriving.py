"""Derived structures, the margin that makes a PTV, and protocols with no weights."""

import json
from dataclasses import replace

import numpy as np
import pytest

from optimizer.analysis.assess import assess
from optimizer.anatomy.derived import with_derived
from optimizer.comparison import compare
from optimizer.errors import InputError
from optimizer.fmo.holds import prices
from optimizer.formats.dataset import load_case
from optimizer.formats.phantom import make_pelvis
from optimizer.formats.protocols import load_protocol, parse_protocol, shipped_protocols
from optimizer.formats.records import from_record, to_record
from optimizer.matching.regions import NoTargetError, apply_protocol, choose_protocol
from optimizer.model.protocol import Intent, Region, Role
from optimizer.model.settings import Settings
from tests.support.values import named_case, row_case

LUNG, PROSTATE = load_protocol("lung"), load_protocol("prostate")
PELVIS = make_pelvis(8)
NO_PTV = replace(PELVIS, structures=PELVIS.structures[1:])
LEFT, RIGHT = [0, 1, 2, 3], [6, 7, 8]
WEIGHTLESS = {
    "format": "bao-protocol",
    "version": 2,
    "name": "ours",
    "title": "Ours",
    "regions": [
        {
            "name": "PTV",
            "role": "target",
            "prescription_gy": 60,
            "derived": {"union": ["CTV"], "margin_mm": 8},
        },
        {
            "name": "Rectum-PTV",
            "role": "parallel",
            "priority": "high",
            "derived": {"union": ["Rectum"], "minus": ["PTV"]},
        },
        {"name": "Bladder", "role": "parallel"},
        {"name": "PenileBulb", "role": "serial"},
    ],
    "goals": [{"region": "PenileBulb", "metric": "Max[Gy]", "relation": "<=", "limit": 50}],
}


def said(intent, words):
    return any(words in warning for warning in intent.warnings)


@pytest.mark.parametrize(
    ("drawn", "voxels"),
    [
        ({"Lung-Left": LEFT, "Rt Lung": RIGHT, "GTV-1": [3, 4], "GTVn": [6]}, [0, 1, 2, 7, 8]),
        ({"Lungs": LEFT + RIGHT, "GTV": [3, 4], "GTV+5mm": [2]}, [0, 1, 2, 6, 7, 8]),
        ({"Total Lung - GTV": [0, 1], "Lung_L": LEFT, "GTV": [1]}, [0, 1]),
        ({"Lung_L-GTV": [0, 1], "Lung_R": RIGHT}, [0, 1, *RIGHT]),
        ({"Lung_L": LEFT, "Lung_R": RIGHT, "Lungs-PTV": [0]}, LEFT + RIGHT),
    ],
)
def test_both_lungs_are_judged_together_less_the_gtv(drawn, voxels):
    case = row_case(drawn | {"PTV": [2, 3, 4, 5]})
    intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
    lungs = with_derived(case, intent.derived).structure(intent.structure_names["Lungs-GTV"])
    assert lungs.voxels.tolist() == voxels
    assert set(intent.structure_names) == {"PTV", "Lungs-GTV", "Body"}
    assert not said(intent, "not spared")
    dose_gy = np.arange(case.hu.size, dtype=np.float32).reshape(case.grid.shape)
    values = {goal.metric: goal.value for goal in assess(case, intent, dose_gy).goals}
    assert values["Mean[Gy]"] == pytest.approx(np.mean(voxels))
    assert from_record(Intent, to_record(intent)) == intent


def test_a_lung_that_is_missing_or_ignored_is_named():
    case = named_case("PTV", "Lung_L", "Lung_R", "GTV")
    roles = {"Lung_L": Region("Lung_L", Role.PARALLEL), "Lung_R": None, "GTV": None}
    intent = apply_protocol(case, LUNG, assignments=roles)
    assert said(intent, f"is made of Lung_L, less GTV; {case.name} has no Lung_R.")
    assert list(prices(intent.protocol)) == ["Lungs-GTV"]


def test_an_ignored_namesake_is_not_taken_for_the_derived_structure():
    case = named_case("PTV", "Lungs", "Lungs-GTV")
    intent = apply_protocol(case, LUNG, assignments={"Lungs-GTV": None})
    assert intent.structure_names["Lungs-GTV"] == "Lungs-GTV (derived)"


def test_a_bare_ctv_is_warned_of_and_a_margin_makes_it_a_ptv():
    assert said(apply_protocol(NO_PTV, PROSTATE, {"CTV": 70}), "--margin-mm")
    grown = apply_protocol(NO_PTV, PROSTATE, {"CTV": 70}, margin_mm=8)
    assert [(t.name, t.prescription_gy) for t in grown.protocol.targets] == [("PTV", 70)]
    assert grown.structure_names["PTV"] == "PTV (CTV + 8 mm)"
    assert grown.protocol.goals == PROSTATE.goals
    assert not said(grown, "CTV")


def test_with_a_margin_a_lone_ctv_takes_the_dose_of_its_sites_protocol():
    with pytest.raises(NoTargetError):
        choose_protocol(NO_PTV, shipped_protocols())
    assert choose_protocol(NO_PTV, shipped_protocols(), margin_mm=5) == PROSTATE
    assert said(apply_protocol(NO_PTV, PROSTATE, margin_mm=5), "is planned at 78 Gy")
    with pytest.raises(NoTargetError):
        apply_protocol(named_case("CTV_High", "CTV_Low", "Rectum"), PROSTATE, margin_mm=5)


def test_a_ptv_is_never_grown_and_a_ctv_inside_it_needs_no_warning():
    intent = apply_protocol(PELVIS, PROSTATE, margin_mm=5)
    assert (intent.derived, said(intent, "margin is not used")) == ((), True)
    assert not said(intent, "CTV")
    assert not said(apply_protocol(PELVIS, PROSTATE, {"PTV": 70, "CTV": 78}), "margin")


@pytest.mark.parametrize("margin_mm", [-1, 51, float("nan")])
def test_an_impossible_margin_is_refused(margin_mm):
    with pytest.raises(InputError, match="from 0 to 50 mm"):
        apply_protocol(PELVIS, PROSTATE, margin_mm=margin_mm)


@pytest.mark.parametrize("recommend", [False, True])
def test_a_protocol_with_no_weights_is_planned(recommend):
    protocol = parse_protocol(json.dumps(WEIGHTLESS).encode(), "ours.json")
    intent = apply_protocol(NO_PTV, protocol)
    order = [objective.region for objective in intent.protocol.objectives]
    assert order == ["PenileBulb", "PTV", "Rectum-PTV", "Bladder", "Body"]
    assert prices(intent.protocol)["Rectum-PTV"] > prices(intent.protocol)["Bladder"]
    settings = Settings(("equispaced",), beamlet_mm=10, recommend=recommend)
    (plan,) = compare(NO_PTV, intent, settings, workers=1).plans
    doses = {dose.structure: dose for dose in plan.assessment.structures}
    assert doses["PTV"].metrics["Mean[Gy]"] == pytest.approx(60, abs=2.5)
    assert doses["Rectum-PTV"].metrics["Mean[Gy]"] < doses["Rectum"].metrics["Mean[Gy]"]
    assert plan.assessment.goals[0].passed


def test_other_clinics_organs_are_spared_and_leave_the_papers_objective_alone():
    usual = "PTV70", "PTV56", "Parotid_L", "Larynx", "Mandible"
    further = "Oral Cavity", "SMG_L", "Lips", "Cochlea_R", "Constrictors"
    protocol = load_protocol("openkbp")
    plain = apply_protocol(named_case(*usual), protocol)
    intent = apply_protocol(named_case(*usual, *further), protocol)
    assert intent.protocol.objectives == plain.protocol.objectives
    assert {intent.structure_names[name] for name in prices(intent.protocol)} >= set(further)
    assert not said(plain, "Lips")


def test_the_real_lung_patient_gets_a_ptv(shared_data):
    case = load_case(shared_data / "dicom" / "aria_lung_patient.zip")
    intent = apply_protocol(case, LUNG, margin_mm=7)
    ptv_cc, lungs_cc = (
        with_derived(case, intent.derived).structure(each.name).volume_cc(case.grid)
        for each in intent.derived
    )
    # No shape of the GTV's 156.4 cc grows less than a ball, which reaches 276.8 cc.
    assert 276.8 < ptv_cc < 1.25 * 276.8
    assert 2268 + 2958 - 156.4 < lungs_cc < 2268 + 2958 - 1
