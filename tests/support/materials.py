"""Synthetic DICOM patients with gas, metal and density overrides, in a cube of water."""

import numpy as np

from tests.support import dicom

SLICES_MM = tuple(np.arange(-38.0, 39, 4).tolist())
BODY_MM = ((-80, 80), (-80, 80), (-40, 40))
PTV_MM = ((-14, 14), (6, 34), (-12, 12))
GAS_MM = ((-31, 31), (-53, -13), (-24, 24))
"""40 mm deep, before the target as gantry 0° sees it. Its faces cut through voxels."""
METAL_MM = ((50, 56), (17, 23), (-4, 4))
"""0.288 cc, to the target's left, as gantry 90° sees it."""


def region(name, bounds_mm, kind="ORGAN", **properties):
    return dicom.roi(name, dicom.box(bounds_mm, SLICES_MM), kind) | {"properties": properties}


def patient_files(inserts=(), regions=(), **body_properties):
    """`inserts` are pairs of bounds and HU."""

    def hu(*point_mm):
        values = np.where(dicom.inside(BODY_MM, *point_mm), 0, -1000)
        for bounds_mm, insert_hu in inserts:
            values = np.where(dicom.inside(bounds_mm, *point_mm), insert_hu, values)
        return values

    patient = dicom.Patient()
    ct = patient.ct(SLICES_MM, (200, 200), (1, 1), hu)
    rois = [
        region("External", BODY_MM, "EXTERNAL", **body_properties),
        region("PTV_6000", PTV_MM, "PTV"),
        *regions,
    ]
    structure_set = patient.structure_set(rois, ct)
    for roi, observation in zip(rois, structure_set.RTROIObservationsSequence, strict=True):
        observation.ROIPhysicalPropertiesSequence = [
            dicom.item(ROIPhysicalProperty=kind, ROIPhysicalPropertyValue=value)
            for kind, value in roi["properties"].items()
        ]
    return dicom.as_files(ct, RS=structure_set)


def with_gas_and_metal():
    gas = region("Gas", GAS_MM, REL_ELEC_DENSITY=1)
    return patient_files([(GAS_MM, -1000), (METAL_MM, 8000)], [gas])
