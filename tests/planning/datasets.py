"""Small synthetic patients as OpenKBP and DICOM files, and faulty copies of them."""

import io
import zipfile

import numpy as np
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.support import dicom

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
    return zipped(patient_files() | (changes or {}), "small/")


def zipped(files, folder=""):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            if content is not None:
                archive.writestr(folder + name, content)
    return data.getvalue()


def dicom_files(*names, seed=""):
    """With a plan and its dose. The names take the place of PTV_6000 and Cord."""
    rois = dicom.usual_rois()
    for region, name in zip(rois[1:], names, strict=False):
        region["name"] = name
    return dicom.Patient(seed, patient_id=dicom.PATIENT_ID + seed).files(rois)


def dicom_with_two_structure_sets():
    patient = dicom.Patient()
    ct = patient.ct()
    whole, part = (patient.structure_set(dicom.usual_rois()[:count], ct) for count in (3, 2))
    return dicom.as_files(ct, RS1=whole, RS2=part)


def as_upload(data, name="small.zip"):
    return SimpleUploadedFile(name, data)


# The file, and a word that the refusal must hold.
BAD_DATASETS = {
    "no dataset": (lambda: b"Dear colleague,", "is not a dataset"),
    "cut short": (lambda: patient_zip()[:900], "cut short"),
    "broken CSV": (lambda: patient_zip({"ct.csv": ",data\n5,1000\nsix,1000\n"}), "ct.csv"),
    "empty target": (lambda: patient_zip({"PTV70.csv": ",data\n"}), "PTV70 is empty"),
    "no target": (lambda: patient_zip({"PTV70.csv": None}), "target"),
}
