"""DVHs of DICOM files by dicompyler-core, which shares no code with ours."""

import warnings
from unittest.mock import patch

import pydicom

# Version 0.5.6 imports dcmread under its older name, which pydicom 3 has dropped.
with patch("pydicom.dicomio.read_file", pydicom.dcmread, create=True), warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    from dicompylercore.dicomparser import DicomParser
    from dicompylercore.dvhcalc import get_dvh


def dicompyler_dvhs(structure_set, dose, names):
    rois = DicomParser(str(structure_set)).GetStructures().values()
    numbers = {roi["name"]: roi["id"] for roi in rois}
    return {name: get_dvh(str(structure_set), str(dose), numbers[name]) for name in names}
