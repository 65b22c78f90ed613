"""A linac's checks of a field, and its fluence by brute force. They share no code with ours."""

import numpy as np

from optimizer.model.delivery import Field, Technique

EPS = 1e-6


def still_field(x_mm, y_mm, mu=100.0, leaves_mm=None, collimator_deg=0.0):
    leaves_mm = None if leaves_mm is None else np.array([leaves_mm] * 2, dtype=float)
    jaws_mm = np.array([[x_mm, y_mm]] * 2, dtype=float)
    setting = 0.0, collimator_deg, Technique.STEP_AND_SHOOT, mu, 600.0
    return Field(*setting, np.array([0.0, 1.0]), leaves_mm, jaws_mm)


def check_deliverable(field, machine):
    head, calibration = machine.collimator, machine.calibration
    left, right = field.leaves_mm[:, 0], field.leaves_mm[:, 1]
    assert left.shape[1] == len(head.leaf_boundaries_mm) - 1
    assert field.control_points <= head.most_control_points
    assert calibration.least_dose_rate_mu_min <= field.dose_rate_mu_min
    assert field.dose_rate_mu_min <= calibration.dose_rate_mu_min
    assert max(-left.min(), right.max()) <= head.leaf_travel_mm + EPS
    assert max(left.max(), -right.min()) <= head.leaf_overtravel_mm + EPS
    assert max(np.ptp(left), np.ptp(right)) <= head.carriage_reach_mm + EPS
    assert (right - left).min() >= head.least_gap_mm - EPS
    if not head.interdigitates:
        assert (right[:, 1:] - left[:, :-1]).min() >= head.least_gap_mm - EPS
        assert (right[:, :-1] - left[:, 1:]).min() >= head.least_gap_mm - EPS

    assert head.jaw_speed_mm_s or (field.jaws_mm == field.jaws_mm[0]).all()
    (x1, x2), (y1, y2) = field.jaws_mm.transpose(1, 2, 0)
    assert np.abs(field.jaws_mm).max() <= head.jaw_travel_mm + EPS
    assert np.max([x1, -x2]) <= head.x_jaw_overtravel_mm + EPS
    assert np.max([y1, -y2]) <= head.y_jaw_overtravel_mm + EPS

    seconds = np.diff(field.meterset_weights) * field.mu / field.dose_rate_mu_min * 60
    moving = (field.leaves_mm, head.leaf_speed_mm_s), (field.jaws_mm, head.jaw_speed_mm_s)
    for places_mm, speed_mm_s in moving:
        moved_mm = np.abs(np.diff(places_mm, axis=0)).max(axis=(1, 2))
        if field.technique is Technique.SLIDING_WINDOW:
            assert (moved_mm <= speed_mm_s * seconds + 2 * EPS).all()
        else:
            assert not moved_mm[seconds > 0].any()


def check_segments(field, head, limits):
    assert np.diff(field.meterset_weights)[::2].min() * field.mu >= limits.least_mu - 1e-9
    for leaves_mm, (x_mm, y_mm) in zip(field.leaves_mm, field.jaws_mm, strict=True):
        left_mm, right_mm = leaves_mm.clip(*x_mm)
        area_mm2 = (right_mm - left_mm) @ np.diff(np.clip(head.leaf_boundaries_mm, *y_mm))
        assert area_mm2 >= limits.least_area_mm2 - 1e-6


def exposure_mu(field, head, u_mm, v_mm, moments=400):
    """At each point (v, u): look, at many moments, whether a jaw or a leaf is in the way."""
    u_mm, v_mm = np.meshgrid(u_mm, v_mm)
    turned = (u_mm + 1j * v_mm) * np.exp(-1j * np.radians(field.collimator_deg))
    x_mm, y_mm = turned.real, turned.imag
    pair = (np.digitize(y_mm, head.leaf_boundaries_mm) - 1).clip(0, head.pairs - 1)
    total, weights = np.zeros(x_mm.shape), field.meterset_weights
    for step in np.flatnonzero(np.diff(weights)):
        count = max(round(moments * (weights[step + 1] - weights[step])), 1)
        for share in (np.arange(count) + 0.5) / count:
            mix = np.array([1 - share, share])
            (x1, x2), (y1, y2) = np.tensordot(mix, field.jaws_mm[step : step + 2], 1)
            through = 1.0
            if field.leaves_mm is not None:
                left, right = np.tensordot(mix, field.leaves_mm[step : step + 2], 1)[:, pair]
                offset_mm = head.leaf_offset_mm
                between = (left - offset_mm < x_mm) & (x_mm < right + offset_mm)
                through = np.where(between, 1, head.transmission_pct / 100)
            within = (x1 < x_mm) & (x_mm < x2) & (y1 < y_mm) & (y_mm < y2)
            total += within * through * (weights[step + 1] - weights[step]) / count
    return total * field.mu
