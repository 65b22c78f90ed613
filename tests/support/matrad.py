"""Synthetic matRad files, laid out as MATLAB writes them."""

from itertools import count

import h5py
import numpy as np
from scipy.io import savemat

SHAPE = ROWS, COLUMNS, SLICES = 24, 16, 10
"""Along y, x and z."""


def cell(*rows):
    cells = np.empty((len(rows), len(rows[0])), dtype=object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = rows[row][column]
    return cells


def sub2ind(*subscripts):
    """MATLAB's indices of 1-based (row, column, slice), as a column."""
    return np.array([[r + ROWS * (c - 1) + ROWS * COLUMNS * (s - 1.0)] for r, c, s in subscripts])


def cst_of(*structures):
    """From (name, type, indices of each scenario…)."""
    return cell(
        *(
            [float(number), name, kind, cell(indices), {"Priority": 1.0}, np.empty((0, 0))]
            for number, (name, kind, *indices) in enumerate(structures)
        )
    )


def patient():
    """A block of water with one dense voxel, at row 6, column 11 and slice 3, as its target."""
    hu = np.full(SHAPE, -1000.0)
    hu[2:-2, 2:-2] = 0
    hu[5, 10, 2] = 150
    ct = {
        "cubeHU": cell([hu]),
        "cubeDim": np.array([SHAPE], dtype=float),
        "resolution": {"x": 5.0, "y": 4.0, "z": 6.0},
        "x": 100 + 5.0 * np.arange(COLUMNS)[None],
        "y": -30 + 4.0 * np.arange(ROWS)[None],
        "z": 7 + 6.0 * np.arange(SLICES)[None],
        "numOfCtScen": 1.0,
        "dicomInfo": {"PatientName": {"FamilyName": "Synthetic-Surname"}, "PatientPosition": "HFS"},
    }
    organ = sub2ind((16, 6, 7), (15, 6, 7), (15, 6, 7))
    cst = cst_of(("Tumör", "TARGET", sub2ind((6, 11, 3))), ("Cord", "OAR", organ))
    return {"ct": ct, "cst": cst}


def write(path, variables, version="7"):
    if version != "7.3":
        savemat(path, variables, do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as root:
        numbers = count()
        for name, value in variables.items():
            _put(root, name, value, numbers)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, synthetic".ljust(124) + b"\x00\x02IM")
    return path


def _put(group, name, value, numbers):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, inner in value.items():
            _put(node, field, inner, numbers)
    else:
        is_text = isinstance(value, str)
        array = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if is_text else value)
        kind = "char" if is_text else "cell" if array.dtype == object else "double"
        if not array.size:
            node = group.create_dataset(name, data=np.array(array.shape, dtype=np.uint64))
            node.attrs["MATLAB_empty"] = np.uint8(1)
        elif kind == "cell":
            node = group.create_dataset(name, array.shape[::-1], h5py.ref_dtype)
            references = group.file.require_group("#refs#")
            for at, inner in np.ndenumerate(array):
                node[at[::-1]] = _put(references, str(next(numbers)), inner, numbers).ref
        else:
            node = group.create_dataset(name, data=array.T, compression="gzip")
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
