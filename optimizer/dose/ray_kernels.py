"""Kernels of a beam's set-up: projection, tracing, the points' gains and the open beamlets."""

from math import ceil, floor, sqrt

import numpy as np
from numpy.typing import NDArray

from optimizer.kernels.jit import inlined, kernel

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]


@kernel
def project(points_mm: Singles, isocentre_mm: Doubles, axes: Doubles, sad_mm: float) -> Singles:
    """Rows u and v on the isocentre plane, and the distance from the source along the axis.

    `points_mm` has the rows x, y and z.
    """
    seen = np.empty_like(points_mm)
    for i in range(points_mm.shape[1]):
        x = points_mm[0, i] - isocentre_mm[0]
        y = points_mm[1, i] - isocentre_mm[1]
        z = points_mm[2, i] - isocentre_mm[2]
        distance = sad_mm - (axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z)
        magnification = sad_mm / distance
        seen[0, i] = (axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z) * magnification
        seen[1, i] = (axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z) * magnification
        seen[2, i] = distance
    return seen


@inlined
def _trilinear(volume: Singles, z: np.float32, y: np.float32, x: np.float32) -> np.float32:
    """For coordinates from 0 to just under the last index."""
    # Unsigned indices spare the test for negative ones.
    k, j, i, one = np.uint32(z), np.uint32(y), np.uint32(x), np.uint32(1)
    dz, dy, dx = z - np.float32(k), y - np.float32(j), x - np.float32(i)
    a = volume[k, j, i] + dx * (volume[k, j, i + one] - volume[k, j, i])
    b = volume[k, j + one, i] + dx * (volume[k, j + one, i + one] - volume[k, j + one, i])
    k1 = k + one
    c = volume[k1, j, i] + dx * (volume[k1, j, i + one] - volume[k1, j, i])
    d = volume[k1, j + one, i] + dx * (volume[k1, j + one, i + one] - volume[k1, j + one, i])
    near, far = a + dy * (b - a), c + dy * (d - c)
    return np.float32(near + dz * (far - near))


@kernel
def _trace(
    volume: Singles, start: Doubles, step: Doubles, step_mm: float, path_mm: float, depths: Singles
) -> None:
    """depths[n] = what `along_rays` finds at `start + n * step`, in voxel units [z, y, x]."""
    enters, leaves = 0.0, depths.size - 1.0
    for axis in range(3):
        low, high = 1e-3 - start[axis], volume.shape[axis] - 1.001 - start[axis]
        if abs(step[axis]) > 1e-9:
            enters = max(enters, min(low / step[axis], high / step[axis]) - 0.5)
            leaves = min(leaves, max(low / step[axis], high / step[axis]) + 0.5)
        elif low > 0 or high < 0:
            leaves = 0.0
    first = min(ceil(enters), depths.size - 1)
    last = max(floor(leaves), first)
    z, y, x = np.float32(start[0]), np.float32(start[1]), np.float32(start[2])
    dz, dy, dx = np.float32(step[0]), np.float32(step[1]), np.float32(step[2])
    depths[: first + 1] = 0
    total, length = np.float32(0), np.float32(step_mm)
    if path_mm == 0:
        for n in range(first, last):
            middle = np.float32(n) + np.float32(0.5)
            total += length * _trilinear(volume, z + middle * dz, y + middle * dy, x + middle * dx)
            depths[n + 1] = total
    else:
        one, half = np.float32(1), np.float32(step_mm / path_mm / 2)
        for n in range(first, last):
            middle = np.float32(n) + np.float32(0.5)
            lack = _trilinear(volume, z + middle * dz, y + middle * dy, x + middle * dx)
            absorbed = half * (one - lack)
            total = (total * (one - absorbed) + (half + half) * lack) * (one / (one + absorbed))
            # Left to fade, it would turn denormal, which is slow.
            depths[n + 1] = total = total if abs(total) > np.float32(1e-6) else np.float32(0)
    depths[last + 1 :] = total


@kernel
def along_rays(
    volume: Singles,
    source: Doubles,
    axes: Doubles,
    distances_mm: tuple[float, float],
    fan_mm: tuple[float, float, float],
    seen: Singles,
) -> Singles:
    """A volume's integral from the source to each projected point, interpolated in a fan of rays.

    With a path, the volume is 1 - density, and the result is instead the stretch s, less 1, of
    particles that are set free and absorbed along the way: ds/dz = (1 - density · s) / path. It
    tends to 1 / density in lung, grows without end in air, and is back at 1 soon after either.

    `source` and the rows of `axes` (per mm) are in the volume's voxel units, [z, y, x]. The
    distances from the source are the isocentre's and the nearest matter's. The fan is anchored on
    the beam's axis, so a point's result does not depend on which other points are asked for.
    """
    (sad_mm, nearest_mm), (spacing_mm, along_mm, path_mm) = distances_mm, fan_mm
    u_first = floor(seen[0].min() / spacing_mm)
    v_first = floor(seen[1].min() / spacing_mm)
    s_first = floor(min(nearest_mm, seen[2].min()) / along_mm)
    place = np.empty_like(seen)
    for i in range(seen.shape[1]):
        place[0, i] = max(seen[0, i] / spacing_mm - u_first, 0.0)
        place[1, i] = max(seen[1, i] / spacing_mm - v_first, 0.0)
        place[2, i] = max(seen[2, i] / along_mm - s_first, 0.0)

    # Each ray is traced only as far as its deepest point needs it.
    lengths = np.zeros((int(place[1].max()) + 2, int(place[0].max()) + 2), np.int32)
    for i in range(seen.shape[1]):
        column, row, length = int(place[0, i]), int(place[1, i]), int(place[2, i]) + 2
        lengths[row, column] = max(lengths[row, column], length)
    # A point is read from its ray and the three after it.
    for r in range(lengths.shape[0] - 1, -1, -1):
        for c in range(lengths.shape[1] - 1, -1, -1):
            above, left = max(r - 1, 0), max(c - 1, 0)
            lengths[r, c] = max(
                lengths[r, c], lengths[above, c], lengths[r, left], lengths[above, left]
            )

    fan = np.empty((lengths.shape[0], lengths.shape[1], lengths.max()), np.float32)
    start, step = np.empty(3), np.empty(3)
    for r in range(lengths.shape[0]):
        for c in range(lengths.shape[1]):
            if lengths[r, c]:
                u = (c + u_first) * spacing_mm / sad_mm
                v = (r + v_first) * spacing_mm / sad_mm
                for axis in range(3):
                    step[axis] = (u * axes[0, axis] + v * axes[1, axis] - axes[2, axis]) * along_mm
                    start[axis] = source[axis] + s_first * step[axis]
                step_mm = along_mm * sqrt(1 + u * u + v * v)
                _trace(volume, start, step, step_mm, path_mm, fan[r, c, : lengths[r, c]])

    depths = np.empty(seen.shape[1], np.float32)
    for i in range(depths.size):
        depths[i] = _trilinear(fan, place[1, i], place[0, i], place[2, i])
    return depths


@kernel
def point_gains(
    seen: Singles, depths_mm: Singles, by_depth: Singles, size_gains: Doubles, sad_mm: float
) -> Singles:
    """Each point's weight for the two kernel parts. `by_depth` has a row for every mm."""
    gains = np.empty((depths_mm.size, 2), np.float32)
    for i in range(depths_mm.size):
        depth = min(depths_mm[i], by_depth.shape[0] - 1.001)
        row = int(depth)
        distance = seen[2, i] / sad_mm
        for part in range(2):
            weight = by_depth[row, part]
            weight += (depth - row) * (by_depth[row + 1, part] - weight)
            gains[i, part] = weight * (1 + size_gains[part] * (distance - 1)) / distance**2
    return gains


@inlined
def _row(table: Singles, place: np.float32) -> tuple[np.float32, ...]:
    """Interpolated between the rows, and held beyond them."""
    place = min(max(place, np.float32(0)), np.float32(table.shape[0] - 1.001))
    row = np.uint32(place)
    above, share = row + np.uint32(1), place - np.float32(row)
    return (
        table[row, 0] + share * (table[above, 0] - table[row, 0]),
        table[row, 1] + share * (table[above, 1] - table[row, 1]),
        table[row, 2] + share * (table[above, 2] - table[row, 2]),
        table[row, 3] + share * (table[above, 3] - table[row, 3]),
    )


@kernel
def mix_gains(
    gains: Singles, electrons: Singles, electron_rows: Singles, scatter: Singles, rows: Singles
) -> Singles:
    """Turns the gains in water into those of the stretched kernels, and returns the halo's.

    The tables are those of `transport.Mixtures`, each with every point's place in its rows.
    """
    halo_gains = np.empty_like(gains)
    for i in range(gains.shape[0]):
        primary, scattered = gains[i, 0], gains[i, 1]
        kept, far, near_halo, far_halo = _row(electrons, electron_rows[i])
        first, second, third, fourth = _row(scatter, rows[i])
        gains[i, 0] = max(primary * (kept + first) + scattered * third, np.float32(0))
        gains[i, 1] = max(primary * (far + second) + scattered * fourth, np.float32(0))
        halo_gains[i, 0], halo_gains[i, 1] = primary * near_halo, primary * far_halo
    return halo_gains


@kernel
def covering_beamlets(
    u_mm: Singles, v_mm: Singles, beamlet_mm: float, margin_mm: float
) -> tuple[int, int, NDArray[np.bool_]]:
    """The first row, the first column and the mask of the beamlets within a margin of a point."""
    first_row = floor((v_mm.min() - margin_mm) / beamlet_mm + 0.5)
    first_column = floor((u_mm.min() - margin_mm) / beamlet_mm + 0.5)
    rows = floor((v_mm.max() + margin_mm) / beamlet_mm + 0.5) - first_row + 1
    columns = floor((u_mm.max() + margin_mm) / beamlet_mm + 0.5) - first_column + 1
    is_open = np.zeros((rows, columns), np.bool_)
    for i in range(u_mm.size):
        top = floor((v_mm[i] - margin_mm) / beamlet_mm + 0.5) - first_row
        bottom = floor((v_mm[i] + margin_mm) / beamlet_mm + 0.5) - first_row
        left = floor((u_mm[i] - margin_mm) / beamlet_mm + 0.5) - first_column
        right = floor((u_mm[i] + margin_mm) / beamlet_mm + 0.5) - first_column
        for row in range(max(top, 0), min(bottom + 1, rows)):
            for column in range(max(left, 0), min(right + 1, columns)):
                is_open[row, column] = True
    return first_row, first_column, is_open
