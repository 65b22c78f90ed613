from dataclasses import replace

import pytest

from optimizer.errors import InputError
from optimizer.formats.machines import default_machine, load_machine
from optimizer.formats.records import from_record, to_record
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import SegmentLimits
from optimizer.model.machine import Machine


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        (Collimator, {"leaf_boundaries_mm": (-10.0, 5.0, 0.0, 10.0)}, "rise by at least 1 mm"),
        (Collimator, {"leaf_boundaries_mm": (0.0, 5.0, 10.0)}, "both sides of the axis"),
        (Collimator, {"leaf_boundaries_mm": ()}, "2 to 200 pairs"),
        (Collimator, {"leaf_speed_mm_s": 2.5}, "speed must be from 5 to 200 mm/s, not 2.5"),
        (Collimator, {"carriage_reach_mm": 15}, "reach must be from 60"),
        (Collimator, {"leaf_travel_mm": 100}, "overtravel must be from 30 to 100 mm, not 200"),
        (Collimator, {"transmission_pct": float("nan")}, "transmission"),
        (Calibration, {"gy_per_mu": 1}, "0.002 to 0.05 Gy per MU, not 1"),
        (Calibration, {"dose_rate_mu_min": 100}, "least dose rate must be from 10 to 100"),
        (Calibration, {"ssd_mm": 100}, "SSD"),
        (Calibration, {"treatment_machine_name": "A\\B"}, "backslash"),
        (Calibration, {"treatment_machine_name": "L" * 17}, "16 characters"),
        (SegmentLimits, {"segments": 0}, "1 to 100 segments"),
    ],
)
def test_what_is_impossible_is_refused_in_plain_words(kind, change, words):
    with pytest.raises(InputError, match=words):
        kind(**change)


def test_a_machine_of_the_first_release_gets_120_leaves_and_is_uncalibrated():
    record = {**to_record(default_machine()), "version": 1}
    del record["collimator"], record["calibration"]
    machine = from_record(Machine, record)
    assert machine.collimator.pairs == 60
    assert not machine.calibration.is_confirmed
    assert (machine.collimator, machine.calibration) == (Collimator(), Calibration())


def test_the_shipped_machines_go_by_name_and_share_their_beam():
    usual, fine = load_machine("120-leaf"), load_machine("160-Leaf")
    assert usual == default_machine() == replace(fine, name=usual.name, collimator=Collimator())
    assert fine.collimator.pairs == 80
    assert from_record(Machine, to_record(fine)) == load_machine(fine.name) == fine
