"""Small synthetic patients who differ, for studies."""

from tests.planning.datasets import patient_zip
from tests.planning.rows import import_now


def other_patient(admin, label, voxel_mm):
    data = patient_zip({"voxel_dimensions.csv": f"{voxel_mm}\n" * 3})
    return import_now(data, admin, label).patient
