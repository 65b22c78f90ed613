"""Every sequencer, on synthetic fluences and on usual and odd machines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from optimizer.delivery.fluence import mu_per_weight
from optimizer.delivery.meterset import extent_mm, mu_map
from optimizer.delivery.sequencers import SEQUENCERS, sequence
from optimizer.delivery.step_and_shoot import cut
from optimizer.delivery.wanted import wanted_map
from optimizer.errors import InputError
from optimizer.formats.machines import shipped_machines
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import SegmentLimits, Technique
from optimizer.model.plan import Fluence
from tests.support.leaves import check_deliverable, check_segments

SLIDING, STEPPING = Technique.SLIDING_WINDOW, Technique.STEP_AND_SHOOT
FRACTIONS = 35
USUAL, FINE = shipped_machines().values()
STILL = replace(USUAL, collimator=Collimator(jaw_speed_mm_s=0))
KINDS = ("cell", "spikes", "islands", "smooth", "noise", "wide", "off-centre", "faint")
each_technique = pytest.mark.parametrize("technique", SEQUENCERS)


def odd_machine(random):
    widths_mm = random.choice([2.5, 5.0, 7.0, 10.0], 80)
    half_mm = widths_mm.cumsum()[widths_mm.cumsum() < 230]
    collimator = Collimator(
        leaf_boundaries_mm=tuple(np.concatenate([-half_mm[::-1], [0], half_mm]).tolist()),
        leaf_overtravel_mm=random.uniform(160, 200),
        carriage_reach_mm=random.uniform(60, 300),
        least_gap_mm=random.uniform(0, 2),
        leaf_speed_mm_s=random.uniform(5, 80),
        interdigitates=random.random() < 0.5,
        transmission_pct=random.uniform(0, 5),
        leaf_offset_mm=random.uniform(-1, 1.5),
        x_jaw_overtravel_mm=random.uniform(0, 100),
        y_jaw_overtravel_mm=random.uniform(0, 100),
        jaw_speed_mm_s=random.choice([0, 5, 60]),
        most_control_points=int(random.integers(50, 300)),
    )
    rate = random.uniform(100, 2400)
    calibration = Calibration(dose_rate_mu_min=rate, least_dose_rate_mu_min=rate / 2)
    return replace(USUAL, collimator=collimator, calibration=calibration)


def synthetic(kind, random):
    """Within 140 mm of the axis, which every machine here can shape."""
    cell_mm = float(random.choice([5, 5, 7.5, 10]))
    half = int(140 // cell_mm) - 1
    rows, columns = random.integers(3, half, 2)
    columns = 2 * half if kind == "wide" else columns
    row, column = -(rows // 2), -(columns // 2)
    noise = random.random((rows, columns))
    hills = gaussian_filter(noise, 2)
    hills = (hills - hills.min()) / np.ptp(hills)
    weights = {
        "cell": 10.0 * (noise == noise.max()),
        "spikes": 40.0 * (noise >= np.quantile(noise, 0.9)),
        "islands": 20 * hills * (hills > 0.6),
        "noise": 20 * noise,
        "faint": 0.01 * hills,
    }.get(kind, 4 + 12 * hills)
    if kind == "off-centre":
        row, column = (random.choice([-half, half - size]) for size in (rows, columns))
    row += random.choice([0, 0.5])
    return Fluence(40.0, cell_mm, row, column, weights.astype(np.float32))


def cases(kind):
    for seed in range(12):
        random = np.random.default_rng([seed, KINDS.index(kind)])
        yield synthetic(kind, random), (USUAL, FINE)[seed % 2] if seed < 6 else odd_machine(random)


def flat(rows, columns, weight=10.0, first=None):
    row, column = first or (0.5 - rows / 2, 0.5 - columns / 2)
    return Fluence(0.0, 5.0, row, column, np.full((rows, columns), weight, dtype=np.float32))


def given_mu(fields, wanted, collimator):
    y_mm = wanted.boundaries_mm(collimator)
    maps = [mu_map(field, collimator, wanted.edges_mm, y_mm) for field in fields]
    return np.sum([0 * wanted.mu, *maps], axis=0)


@each_technique
@pytest.mark.parametrize("kind", KINDS)
def test_every_sequence_obeys_every_limit_of_its_machine(technique, kind):
    for fluence, machine in cases(kind):
        for field in sequence(technique, fluence, machine, FRACTIONS):
            assert (field.gantry_deg, field.technique) == (40, technique)
            check_deliverable(field, machine)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sliding_window_gives_the_fluence_back_within_the_stated_bound(kind):
    for fluence, machine in cases(kind):
        head, wanted = machine.collimator, wanted_map(fluence, machine, FRACTIONS)
        fields = sequence(SLIDING, fluence, machine, FRACTIONS)
        total_mu = sum(field.mu for field in fields)
        gap_mm = max(head.least_gap_mm + 2 * head.leaf_offset_mm, 0) + 0.01
        step_mu = sum(field.mu / (field.control_points - 1) for field in fields)
        gap_mu = sum(
            gap_mm / (0.97 * head.leaf_speed_mm_s) * f.dose_rate_mu_min / 60 for f in fields
        )
        given = given_mu(fields, wanted, head)
        leak_mu = head.transmission * total_mu
        assert (wanted.mu - given).max() <= step_mu + leak_mu
        excess = given - wanted.mu - step_mu - leak_mu
        if head.interdigitates:
            assert excess.max() <= gap_mu
        else:
            assert excess.clip(min=0).sum(axis=1).max() * wanted.cell_mm <= gap_mm * total_mu


@pytest.mark.parametrize(("technique", "share"), [(SLIDING, 0.01), (STEPPING, 0.05)])
@pytest.mark.parametrize("kind", ["smooth", "wide", "off-centre"])
def test_a_smooth_fluence_comes_back_within_a_share_of_its_peak(technique, share, kind):
    for fluence, machine in list(cases(kind))[:6]:
        wanted = wanted_map(fluence, machine, FRACTIONS)
        fields = sequence(technique, fluence, machine, FRACTIONS)
        error = given_mu(fields, wanted, machine.collimator) - wanted.mu
        assert np.sqrt(np.mean(error**2)) <= share * wanted.mu.max()


@pytest.mark.parametrize("kind", KINDS)
def test_segments_are_few_strong_and_large_enough_and_better_than_none(kind):
    for number, (fluence, machine) in enumerate(cases(kind)):
        limits = SegmentLimits(1 + number, number / 2, 50.0 * number)
        head, wanted = machine.collimator, wanted_map(fluence, machine, FRACTIONS)
        fields = sequence(STEPPING, fluence, machine, FRACTIONS, limits)
        assert sum(field.control_points for field in fields) <= 2 * limits.segments
        for field in fields:
            check_segments(field, head, limits)
        heights_mm = np.diff(wanted.boundaries_mm(head))
        error = given_mu(fields, wanted, head) - wanted.mu
        assert (heights_mm @ error**2).sum() <= (heights_mm @ wanted.mu**2).sum()


@each_technique
def test_no_fluence_needs_no_field(technique):
    assert sequence(technique, flat(4, 4, 0.0), USUAL, FRACTIONS) == ()


@each_technique
def test_jaws_are_tight_round_what_is_lit(technique):
    fluence = flat(10, 12)
    fluence.weights[:2], fluence.weights[:, -3:] = 0, 0
    for machine in (USUAL, STILL):
        [field] = sequence(technique, fluence, machine, FRACTIONS)
        assert extent_mm(field).tolist() == [[-30, 15], [-15, 25]]


@each_technique
@pytest.mark.parametrize("first_column", [-4.5, -24.5, 15.5])
def test_a_closed_pair_lets_through_only_its_transmission(technique, first_column):
    fluence = flat(9, 10, first=(-3.5, first_column))
    fluence.weights[4] = 0
    [field] = sequence(technique, fluence, STILL, FRACTIONS)
    across_mm = np.linspace(*field.jaws_mm[0, 0], 200)
    closed = mu_map(field, USUAL.collimator, across_mm, np.array([0.0, 5.0]))
    assert closed == pytest.approx(0.015 * field.mu, rel=1e-4)


@each_technique
def test_a_field_wider_than_the_leaves_reach_is_split_with_an_overlap(technique):
    first, second = sequence(technique, flat(10, 36), USUAL, FRACTIONS)
    assert extent_mm(first)[0, 1] - extent_mm(second)[0, 0] >= 20
    assert len(sequence(technique, flat(10, 36), FINE, FRACTIONS)) == 1


@each_technique
@pytest.mark.parametrize(("first", "way"), [((0, 25), "along"), ((-45, 0), "across")])
def test_a_target_beyond_the_collimator_is_refused(technique, first, way):
    with pytest.raises(InputError, match=f"gantry 0° .* beyond the collimator: {way} the leaves"):
        sequence(technique, flat(8, 8, first=first), FINE, FRACTIONS)


def test_a_sweep_takes_the_sum_of_rises_and_the_leaves_travel():
    tight = Collimator(transmission_pct=0)
    machine = replace(USUAL, collimator=tight, calibration=Calibration(least_dose_rate_mu_min=600))
    fluence = flat(2, 5)
    fluence.weights[:] = np.array([20, 50, 10, 40, 30]) / mu_per_weight(machine, FRACTIONS)
    [field] = sequence(SLIDING, fluence, machine, FRACTIONS)
    # 25 mm take a second, which is 10 MU.
    assert field.mu == pytest.approx(20 + 30 + 30 + 10, abs=0.5)


def test_the_dose_rate_drops_only_where_travel_would_cost_many_mu():
    rates = [sequence(SLIDING, flat(4, 20), USUAL, n)[0].dose_rate_mu_min for n in (1, 35)]
    assert rates == [600, 200]


@each_technique
def test_jaws_that_follow_the_leaves_spare_what_is_shielded(technique):
    fluence = flat(12, 24, 0.0)
    fluence.weights[:4, :4], fluence.weights[:4, 8:12], fluence.weights[4:, 20:] = 20, 15, 3
    wanted = wanted_map(fluence, USUAL, FRACTIONS)
    following, still = (
        given_mu(sequence(technique, fluence, machine, FRACTIONS), wanted, machine.collimator)
        for machine in (USUAL, STILL)
    )
    is_lit = wanted.mu > 0
    assert following[is_lit] == pytest.approx(wanted.mu[is_lit], rel=0.04)
    assert following[~is_lit].mean() <= 0.95 * still[~is_lit].mean()


def test_a_staircase_is_found_exactly():
    machine = replace(USUAL, collimator=Collimator(transmission_pct=0))
    fluence = flat(12, 12, 4.0)
    fluence.weights[2:9, 3:10] += 6
    wanted = wanted_map(fluence, machine, FRACTIONS)
    fields = sequence(STEPPING, fluence, machine, FRACTIONS)
    assert given_mu(fields, wanted, machine.collimator) == pytest.approx(wanted.mu, rel=1e-3)


@pytest.mark.parametrize("kind", ["islands", "noise", "wide", "off-centre"])
def test_leaves_anywhere_within_their_bounds_keep_every_limit(kind):
    random, limits = np.random.default_rng(3), SegmentLimits(6)
    for fluence, machine in cases(kind):
        head = machine.collimator
        segments = cut(wanted_map(fluence, machine, FRACTIONS), head, limits)
        for _ in range(3):
            low_mm, high_mm = segments.bounds_mm(head, limits)
            # Mostly inward, where the limits are.
            is_high = random.random(low_mm.shape) < [[0.9], [0.1]]
            segments = replace(segments, openings_mm=np.where(is_high, high_mm, low_mm))
            segments = segments.without_slivers(head, limits)
            for field in segments.fields(head, machine.calibration):
                check_deliverable(field, machine)
                check_segments(field, head, limits)


def test_a_wide_leaf_is_asked_for_the_mean_of_its_beamlets():
    fluence = flat(2, 1, first=(20.5, 0))
    fluence.weights[:, 0] = 4, 10
    wanted = wanted_map(fluence, USUAL, FRACTIONS)
    assert wanted.boundaries_mm(USUAL.collimator).tolist() == [100, 110]
    assert wanted.mu == pytest.approx(7 * mu_per_weight(USUAL, FRACTIONS))
