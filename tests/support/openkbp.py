"""A small synthetic patient in OpenKBP's files, as a dict that a test can spoil."""

import zipfile

import numpy as np

VOXEL_MM = (4.0, 5.0, 3.0)
"""Along OpenKBP's axes: to posterior, to the left and to inferior."""


def box(i, j, k):
    """The flat indices of a box, given its (start, stop) on each of OpenKBP's axes."""
    return np.ravel_multi_index(np.mgrid[slice(*i), slice(*j), slice(*k)], (128,) * 3).ravel()


def sparse_csv(indices, value=""):
    return ",data\n" + "".join(f"{index},{value}\n" for index in indices)


def patient_files(target_j=(64, 70)):
    """A block of water, with a target to the left of the middle and a cord behind it."""
    body = box((50, 78), (52, 76), (56, 72))
    return {
        "voxel_dimensions.csv": "".join(f"{size:e}\n" for size in VOXEL_MM),
        "ct.csv": sparse_csv(body, "1000.5"),
        "possible_dose_mask.csv": sparse_csv(body),
        "PTV70.csv": sparse_csv(box((56, 62), target_j, (58, 64))),
        "SpinalCord.csv": sparse_csv(box((68, 70), (63, 65), (56, 72))),
    }


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def write_folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(as_bytes(content))
    return path


def write_zip(path, files, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in files.items():
            archive.writestr(name, as_bytes(content))
    return path


def under(folder, files):
    return {f"{folder}/{name}": content for name, content in files.items()}
