"""A patient as matRad saves one: the variables `ct` and `cst` in a MATLAB file."""

from optimizer.formats.matrad.matfile import is_matrad
from optimizer.formats.matrad.patient import read_dataset

__all__ = ["is_matrad", "read_dataset"]
