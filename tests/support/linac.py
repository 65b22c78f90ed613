"""Synthetic linacs, with physics of their own that the engine's model can only approximate.

Scatter has four ranges, fixed in the water; the beam hardens; the head adds scatter of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

DENSITY_CSV = "hu,density\n-1000,0.001\n-500,0.49\n0,1.0\n300,1.15\n1500,1.85\n"


@dataclass(frozen=True)
class Linac:
    attenuation_per_mm: float = 0.0034
    build_up_mm: float = 7.5
    penumbra_mm: float = 3.6
    horn: float = 0.0
    """The rise of the fluence from the axis to a radius of 120 mm."""
    cone_mm: float = np.inf
    """An unflattened beam falls to half at this radius."""
    sad_mm: float = 1000.0

    def fluence(self, radius_mm):
        horn = self.horn * np.sin(np.minimum(radius_mm / 120, 1) * np.pi / 2) ** 2
        return (1 + horn) / (1 + (radius_mm / self.cone_mm) ** 2)

    def dose(self, ssd_mm, field_mm, x_mm, depth_mm):
        x_mm, depth_mm = np.broadcast_arrays(np.atleast_1d(x_mm), depth_mm)
        scale = (ssd_mm + depth_mm) / self.sad_mm
        edges = np.linspace(-field_mm / 2, field_mm / 2, 101)
        centres = (edges[1:] + edges[:-1]) / 2
        fluence = self.fluence(np.hypot(centres, centres[:, None]))

        def blurred(sigma_mm):
            width = np.sqrt(2) * (sigma_mm / scale)[:, None]
            along = np.diff(erf((edges - (x_mm / scale)[:, None]) / width)) / 2
            return np.sum((along @ fluence) * np.diff(erf(edges / width)) / 2, axis=1)

        path = depth_mm * np.hypot(1, x_mm / (ssd_mm + depth_mm))
        primary = 1 - 0.75 * np.exp(-path / self.build_up_mm)
        primary *= np.exp(-self.attenuation_per_mm * path * (1 - 1e-4 * path))
        scatter = 0.25 * blurred(20) + 0.35 * blurred(45) + 0.4 * blurred(100)
        head = 0.06 * blurred(55 * scale)
        sharp = blurred(self.penumbra_mm * scale) + 0.06 * blurred(12)
        return primary * (sharp + head + 0.55 * self.attenuation_per_mm * path * scatter) / scale**2


def write_tank(folder, linac, ssd_mm=1000, *, noise=0.0, fields=(40, 100, 300), deepest_mm=300):
    """The three water files in percent, with noise as a share of each reading."""
    random = np.random.default_rng(5)

    def write(name, columns):
        places, *readings = columns.values()
        noisy = [100 * each * random.normal(1, noise, each.size) for each in readings]
        rows = np.column_stack([places, *noisy])
        np.savetxt(folder / name, rows, "%.6g", ",", header=",".join(columns), comments="")
        return folder / name

    depths = np.concatenate([np.arange(0, 50, 2.0), np.arange(50, deepest_mm + 1, 5.0)])
    in_depth = {"depth_mm": depths}
    across = {"x_mm": np.arange(-220, 221, 2.0)}
    for field in fields:
        dose = linac.dose(ssd_mm, field, 0, depths)
        in_depth[f"f{field}"] = dose / dose.max()
        for depth in (30, 100, deepest_mm):
            dose = linac.dose(ssd_mm, field, across["x_mm"], depth)
            across[f"f{field}_d{depth}"] = dose / linac.dose(ssd_mm, field, 0, depth)
    sizes = np.array(sorted({*fields, 70, 100, 200}))
    outputs = np.concatenate([linac.dose(ssd_mm, size, 0, 100) for size in sizes])
    factors = {"field_mm": sizes, "of_d100": outputs / outputs[sizes == 100]}
    return write("pdd.csv", in_depth), write("profiles.csv", across), write("of.csv", factors)
