import numpy as np
import pytest

from optimizer.formats.dicom import read_structure_set
from tests.support.dicom import as_files, box, encoded, roi

PLANES_MM = np.arange(-58.75, 60, 2.5)


def ball(centre_mm, radius_mm, slope, planes_mm=PLANES_MM):
    """The circles in which the planes z = height + slope · (x, y) cut it."""
    normal = np.array([-slope[0], -slope[1], 1]) / np.hypot(np.hypot(*slope), 1)
    first = np.cross([0, 1, 0], normal)
    first /= np.linalg.norm(first)
    turns = np.linspace(0, 2 * np.pi, 90, endpoint=False)[:, None]
    rim = np.cos(turns) * first + np.sin(turns) * np.cross(normal, first)
    distances_mm = planes_mm * normal[2] - normal @ centre_mm
    return [
        centre_mm + mm * normal + np.sqrt(radius_mm**2 - mm**2) * rim
        for mm in distances_mm[abs(distances_mm) < radius_mm]
    ]


@pytest.fixture
def read(patient, tmp_path):
    def read(rois):
        (tmp_path / "RS").write_bytes(encoded(patient.structure_set(rois)))
        return read_structure_set(tmp_path / "RS")

    return read


@pytest.mark.parametrize("slope", [(0, 0.268), (0, -0.577), (0.2, -0.3), (0, 0.005)])
def test_a_hollow_ball_on_tilted_planes_keeps_its_shape(read, slope):
    centre_mm = np.array([30, 20, 10])
    loops = ball(centre_mm, 25, slope) + ball(centre_mm, 12, slope)
    drawn = read([roi("Shell", loops), roi("Axial", box(((0, 10),) * 3, PLANES_MM))])
    shell = drawn.contours["Shell"]
    assert shell.volume_cc == pytest.approx(4 / 3 * np.pi * (2.5**3 - 1.2**3), rel=0.01)
    assert shell.centroid_mm == pytest.approx(centre_mm, abs=0.15)
    offsets_mm = np.random.default_rng(5).uniform(-30, 30, (2000, 3))
    from_middle_mm = abs(np.linalg.norm(offsets_mm, axis=1) - 18.5)
    is_clear = abs(from_middle_mm - 6.5) > 2
    inside = shell.contains(centre_mm + offsets_mm)
    assert np.array_equal(inside[is_clear], from_middle_mm[is_clear] < 6.5)
    assert shell.gaps_mm == ()
    assert max(map(len, shell.loops_mm)) < 12
    assert drawn.contours["Axial"].volume_cc == pytest.approx(1)
    assert drawn.warnings == ("Drawn on tilted planes, and cut anew into axial ones: Shell.",)


def test_a_slanted_gap_stays_a_gap(read):
    def slanted(bounds_mm):
        return [[(x, y, z + 0.5 * y) for x, y, z in loop] for loop in box(bounds_mm, PLANES_MM)]

    parts = slanted(((0, 10), (-20, 20), (-20, 0))) + slanted(((50, 60), (-20, 20), (5, 25)))
    nodes = read([roi("Nodes", parts)]).contours["Nodes"]
    assert nodes.volume_cc == pytest.approx(16, rel=0.01)
    assert len(nodes.gaps_mm) == 1


def test_a_contour_on_a_tilted_ct_lies_on_what_it_was_drawn_around(load, patient):
    centre_mm = np.array([20, 30, -10])

    def hu(*mm):
        return 1000 * (np.linalg.norm(np.stack(mm, axis=-1) - centre_mm, axis=-1) < 20)

    ct = patient.tilted_ct([1, 0, 0, 0, 0.96, -0.28], PLANES_MM, size=64, hu=hu)
    rois = [roi("GTV", ball(centre_mm, 20, (0, -0.28 / 0.96)), "GTV")]
    case = load(as_files(ct, RS=patient.structure_set(rois, ct))).case
    target = case.structure("GTV")
    assert target.volume_cc(case.grid) == pytest.approx(33.5, rel=0.01)
    assert np.average(case.hu.ravel()[target.voxels], weights=target.filled) > 920
    assert not any("between the CT's slices" in warning for warning in case.warnings)
