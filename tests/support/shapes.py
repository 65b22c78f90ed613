"""Contours whose volumes are known from geometry."""

import numpy as np

from optimizer.model.contours import Contours


def square(side_mm):
    return side_mm / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def circle(radius_mm, corners=120):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return radius_mm * np.column_stack([np.cos(angles), np.sin(angles)])


def prism(polygons_mm, planes_mm, slices_mm=()):
    return Contours.from_polygons(
        [np.column_stack([p, np.full(len(p), z)]) for z in planes_mm for p in polygons_mm],
        slices_mm,
    )


def box(low_mm, high_mm):
    """Drawn on four planes."""
    (x0, y0, z0), (x1, y1, z1) = low_mm, high_mm
    corners_mm = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], dtype=float)
    return prism([corners_mm], np.linspace(z0, z1, 9)[1::2])
