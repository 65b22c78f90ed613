"""Runs in ompmc's environment: one batch of 6 MV photons through water of any density."""

import sys

import numpy as np
import ompmc

CM = 10.0


def main(job_file: str, seed: str, result_file: str) -> None:
    job = np.load(job_file)
    density = np.asfortranarray(job["density"].T, dtype=np.float64)
    geometry = ompmc.Geometry(
        *(job[f"{axis}_mm"] / CM for axis in "xyz"),
        ["H2O700ICRU"],
        density,
        np.ones(density.shape, np.int32, order="F"),
    )
    fields = job["fields_mm"] / CM
    source = ompmc.BeamletSource(np.arange(len(fields)), *fields.transpose(1, 0, 2))
    dose, _ = ompmc.calc_forward(
        geometry,
        source,
        np.ones(len(fields)),
        ompmc.Spectrum.from_file(ompmc.data_path() / "spectra" / "mohan6.spectrum"),
        ompmc.Physics(n_split=int(job["splits"]), seeds=(97, int(seed))),
        n_histories=int(job["histories"]),
        n_batches=2,
    )
    np.save(result_file, dose.T.astype(np.float32))


if __name__ == "__main__":
    main(*sys.argv[1:])
