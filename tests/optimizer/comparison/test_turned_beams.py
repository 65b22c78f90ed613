"""What a run does for beams out of the plane: the sample, the eyes, and the warnings."""

from dataclasses import replace

import numpy as np

from optimizer.comparison.materials import prepare
from optimizer.comparison.warnings import plan_warnings
from optimizer.fmo.aim_problem import build_aim_problem
from optimizer.fmo.holds import prices
from optimizer.fmo.problem import build_problem
from optimizer.formats.machines import default_machine
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import Structure
from optimizer.model.direction import Direction, couch_angles, gantry_angles
from optimizer.model.plan import Fluence, PlanDose
from optimizer.model.settings import Settings
from tests.support.phantom import small_phantom
from tests.support.values import make_plan

TURNED = Settings(strategies=("manual",), manual_deg=(90.0,), manual_couch_deg=(270.0,))
HEAD = {"Eye_L": (30, -60, 42), "Auge re": (-30, -60, 42), "Lenses": (30, -70, 42)}
HEAD["Brain"] = (0, 5, 70)


def with_organs(*names, keep=None):
    case = small_phantom()[0]
    centres_mm = case.grid.centres_mm(case.body.voxels)
    near = {name: np.linalg.norm(centres_mm - HEAD[name], axis=1) < 12 for name in names}
    organs = [Structure(name, case.body.voxels[is_in]) for name, is_in in near.items()]
    kept = [each for each in case.structures if keep is None or each.name in keep]
    case = replace(case, structures=(*kept, *organs))
    return case, apply_protocol(case, load_protocol("openkbp"))


def warned(case, intent, *beams, settings=TURNED):
    ready = prepare(case, intent, settings, default_machine())
    beams = [Direction.parse(each) for each in beams]
    plan = make_plan("manual", len(beams))
    plan = replace(plan, gantry_deg=gantry_angles(beams), couch_deg=couch_angles(beams))
    fluence = Fluence(0, 5.0, 0, 0, np.ones((1, 1), np.float32))
    plan_dose = PlanDose((fluence,), case.grid, np.full(case.grid.shape, 12, np.float32))
    return "\n".join(plan_warnings(plan, plan_dose, ready.intent, settings, ready.screen))


def test_the_crown_is_sampled_as_finely_as_the_neck_once_beams_may_go_there():
    case, intent = small_phantom()

    def coarsest_cc(problem):
        return problem.counts.max() * case.grid.voxel_cc

    assert coarsest_cc(build_problem(case, intent)) > 3.9
    assert coarsest_cc(build_problem(case, intent, out_of_plane=True)) < 0.41
    assert coarsest_cc(build_aim_problem(case, intent, out_of_plane=True)) < 0.41


def test_contoured_eyes_lenses_and_brain_are_spared_only_where_the_couch_turns():
    case, intent = with_organs(*HEAD)
    assert prepare(case, intent, Settings(), default_machine()).intent is intent
    ready = prepare(case, intent, TURNED, default_machine())
    protocol = ready.intent.protocol
    steered = set(prices(protocol)) & {each.region for each in protocol.objectives}
    assert set(HEAD) <= {ready.intent.structure_names[region] for region in steered}
    assert (prices(protocol)["Parotid_L"], prices(protocol)["Eye_L"]) == (1, 0.3)
    assert "spares Eye_L, Auge re, Lenses and Brain" in ready.warnings[-1]
    assert prepare(case, ready.intent, TURNED, default_machine()).intent is ready.intent
    assert "skull" not in warned(case, intent, "90/270")
    fixed = replace(TURNED, tune_weights=False)
    assert "set without the eyes, lenses and brain" in warned(
        case, intent, "90/270", settings=fixed
    )


def test_an_eye_does_not_free_the_body_of_a_patient_with_no_other_parallel_organ():
    case, intent = with_organs("Eye_L", keep=("PTV70", "Brainstem"))
    intent = apply_protocol(case, load_protocol("openkbp"), assignments={"Eye_L": None})
    after = prices(prepare(case, intent, TURNED, default_machine()).intent.protocol)
    assert after == {"Brainstem": 1, "Body": 1, "Eye_L": 0.3}


def test_a_warning_names_each_beam_that_breaks_a_rule_and_its_cause():
    case, intent = with_organs("Brain", "Eye_L")
    assert warned(case, intent, "0", "90", "200") == ""
    text = warned(case, intent, "0", "90/90", "90/270")
    assert (
        "is not to be trusted at gantry/couch 90°/90°: the linac's head would hit the couch; the "
        "linac's head would hit the patient; the beam enters where the CT is cut off at its "
        "inferior end.\n"
    ) in text
    assert "out of the scan at gantry/couch 90°/270°, with up to 12.0 Gy at the cut" in text
    assert "90°/90° and 90°/270°, and no contour shows the eyes or lenses." in text
