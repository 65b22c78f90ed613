"""MATLAB's -v7.3 files, which are HDF5 with every array's dimensions reversed."""

from typing import IO, Any

import h5py  # type: ignore[import-untyped]
import numpy as np

from optimizer.formats.matrad.values import Place, Request, Value


def read_variables(file: IO[bytes], request: Request) -> dict[str, Value]:
    with h5py.File(file, "r") as root:
        return _fields(root, (), request)


def _fields(group: Any, place: Place, request: Request) -> dict[str, Value]:
    return {
        name: _value(group[name], (*place, name), request)
        for name in group
        # MATLAB writes no other kind of link, and one could lead to another file on this machine.
        if request.wants((*place, name))
        and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


def _value(node: Any, place: Place, request: Request) -> Value:
    if isinstance(node, h5py.Group):
        return None if "MATLAB_sparse" in node.attrs else _fields(node, place, request)
    if node.external or node.is_virtual:
        raise ValueError("An array is kept in another file.")
    if node.chunks:
        request.afford(node.chunks, 0)
    is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
    if node.attrs.get("MATLAB_empty"):
        return "" if is_text else np.empty((0, 0))
    shape = node.shape[::-1]
    if h5py.check_ref_dtype(node.dtype):
        cells = request.cells(shape)
        for at, reference in np.ndenumerate(node[()].T.reshape(cells.shape, order="F")):
            if request.wants(inner := (*place, (at[0], at[1]))):
                cells[at] = _value(node.file[reference], inner, request)
        return cells
    if node.dtype.kind not in "iuf":
        return None
    if is_text:
        request.afford_text(shape)
        return str(node[()].astype("<u2").tobytes().decode("utf-16-le", "replace"))
    request.afford(shape, node.dtype.itemsize)
    # An object, such as a string in double quotes, is stored as numbers that point elsewhere.
    return None if "MATLAB_object_decode" in node.attrs else np.asarray(node[()]).T
