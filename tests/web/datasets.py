"""A small synthetic patient as OpenKBP files, and faulty copies of it."""

import io
import zipfile

import numpy as np
from django.core.files.uploadedfile import SimpleUploadedFile

VOXEL_MM = 8
# In voxels along posterior, left and inferior, from the first to past the last.
BOXES = {
    "PTV70": ((60, 66), (60, 66), (60, 65)),
    "SpinalCord": ((69, 71), (63, 65), (56, 70)),
    # Three of its four columns lie in the target, so no plan can spare it.
    "LeftParotid": ((61, 65), (63, 67), (61, 64)),
    "RightParotid": ((61, 65), (55, 58), (61, 64)),
}


def _csv(mask, value=""):
    return ",data\n" + "".join(f"{index},{value}\n" for index in np.flatnonzero(mask))


def patient_files():
    i, j, k = np.ogrid[:128, :128, :128]
    files = {
        "voxel_dimensions.csv": f"{VOXEL_MM}\n" * 3,
        "ct.csv": _csv(((i - 64) ** 2 + (j - 64) ** 2 < 11**2) & (k >= 54) & (k < 72), 1000),
    }
    for name, box in BOXES.items():
        mask = np.zeros((128, 128, 128), dtype=bool)
        mask[tuple(slice(*extent) for extent in box)] = True
        files[f"{name}.csv"] = _csv(mask)
    return files


def patient_zip(changes=None):
    """`changes` replaces files by name; None leaves one out."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (patient_files() | (changes or {})).items():
            if text is not None:
                archive.writestr(f"small/{name}", text)
    return data.getvalue()


def as_upload(data, name="small.zip"):
    return SimpleUploadedFile(name, data)


# The file, and a word that the refusal must hold.
BAD_DATASETS = {
    "no dataset": (lambda: b"Dear colleague,", "small.zip"),
    "cut short": (lambda: patient_zip()[:900], "small.zip"),
    "broken CSV": (lambda: patient_zip({"ct.csv": ",data\n5,1000\nsix,1000\n"}), "ct.csv"),
    "empty target": (lambda: patient_zip({"PTV70.csv": ",data\n"}), "PTV70 is empty"),
    "no target": (lambda: patient_zip({"PTV70.csv": None}), "target"),
}
