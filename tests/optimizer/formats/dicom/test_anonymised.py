"""Anonymisers remove or empty tags, at any depth. Only those that place or scale may matter."""

from copy import deepcopy
from itertools import product

import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.formats.dataset import load_dataset
from tests.support.dicom import PTV_MM, Patient, beam, box, encoded, item, roi
from tests.support.openkbp import write_zip

SLICES_MM = (-5, 0, 5)
PLACING = {"ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "Rows", "Columns"}
PIXELS = {"PixelData", "BitsAllocated"}
NEEDED = {
    "CT": {*PLACING, *PIXELS, "PixelRepresentation", "RescaleIntercept"},
    "RS": {"StructureSetROISequence", "ROINumber", "ReferencedROINumber"}
    | {"ROIContourSequence", "ContourSequence", "ContourData"},
    "RP": {"BeamSequence", "BeamNumber", "ReferencedBeamNumber", "RadiationType"}
    | {"ControlPointSequence", "GantryAngle"},
    "RD": {*PLACING, *PIXELS, "GridFrameOffsetVector", "DoseGridScaling"}
    | {"DoseUnits", "DoseSummationType"},
}
LINKS = (
    *("PatientName", "PatientID", "FrameOfReferenceUID", "ReferencedFrameOfReferenceUID"),
    *("ReferencedFrameOfReferenceSequence", "ReferencedStructureSetSequence"),
)
COMMON = {
    **dict.fromkeys(("StudyDate", "SeriesDate", "InstanceCreationDate"), "20200102"),
    **dict.fromkeys(("StudyID", "AccessionNumber", "Manufacturer", "StationName"), "A"),
    **dict.fromkeys(("SeriesNumber", "InstanceNumber"), 1),
}


def export():
    patient = Patient()
    ct = patient.ct(SLICES_MM, (8, 8), (10, 10), ImageType=["ORIGINAL", "PRIMARY", "AXIAL"])
    body = box(((-40, 40), (-40, 40), (-9, 9)), SLICES_MM)
    rois = [roi("External", body, "EXTERNAL"), roi("PTV", box(PTV_MM, SLICES_MM), "PTV")]
    structures = patient.structure_set(rois, ct, StructureSetLabel="A")
    plan = patient.plan([beam(0), beam(90)], structures, RTPlanGeometry="PATIENT")
    plan.DoseReferenceSequence = [item(TargetPrescriptionDose=60)]
    plan.FractionGroupSequence[0].NumberOfFractionsPlanned = 30
    for each in plan.FractionGroupSequence[0].ReferencedBeamSequence:
        each.update({"BeamMeterset": 100, "BeamDose": 1})
    dose = patient.dose(plan, shape=(4, 4), DoseType="PHYSICAL")
    kinds = {"CT": ct, "RS": [structures], "RP": [plan], "RD": [dose]}
    for tags in (*ct, structures, plan, dose):
        tags.update(COMMON)
        encoded(tags)
        tags.preamble = bytes(128)
        tags.file_meta.MediaStorageSOPClassUID = tags.SOPClassUID
    return kinds


def without(tags, keyword, is_emptied):
    def strip(parent, element):
        if element.keyword == keyword and is_emptied:
            element.clear()
        elif element.keyword == keyword:
            del parent[element.tag]

    tags = deepcopy(tags)
    tags.walk(strip)
    return tags


def packed(kinds):
    return {
        f"{kind}{n}.dcm": encoded(tags, enforce_file_format=False)
        for kind, files in kinds.items()
        for n, tags in enumerate(files)
    }


@pytest.mark.parametrize("is_emptied", [False, True], ids=["removed", "emptied"])
@pytest.mark.parametrize("kinds", ["CT", "RS", "RP", "RD", "CT RS RP RD"])
def test_only_a_tag_that_is_needed_is_missed(tmp_path, kinds, is_emptied):
    whole = export()
    files = packed(whole)
    clean = load_dataset(write_zip(tmp_path / "clean.zip", files))
    each = [{element.keyword for element in whole[kind][0].iterall()} for kind in kinds.split()]
    missed = {}
    for keyword in sorted(set.intersection(*each)):
        changed = {k: [without(t, keyword, is_emptied) for t in whole[k]] for k in kinds.split()}
        try:
            found = load_dataset(write_zip(tmp_path / "a.zip", files | packed(changed)))
        except InputError as refusal:
            if kinds not in ("CT", "RS"):
                raise
            missed[keyword] = str(refusal)
            continue
        volumes_cc = [s.volume_cc(found.case.grid) for s in found.case.structures]
        assert pytest.approx(9) in volumes_cc, keyword
        assert found.case.hu.max() == clean.case.hu.max(), keyword
        if not (found.clinic_plans and found.reference_doses):
            missed[keyword] = found.case.warnings
            assert found.case.warnings, keyword
            continue
        assert found.clinic_plans[0].gantry_deg == (0, 90), keyword
        doses_gy = (dataset.reference_doses[0].dose.dose_gy for dataset in (found, clean))
        assert np.array_equal(*doses_gy), keyword
    assert set(missed) == NEEDED.get(kinds, set()), missed


@pytest.mark.parametrize("kinds", ["CT", "RS", "RP", "CT RS RP RD"])
def test_files_that_lost_names_and_references_at_once_are_used_with_a_warning(load, kinds):
    changed = export()
    for keyword, kind in product(LINKS, kinds.split()):
        changed[kind] = [without(tags, keyword, is_emptied=False) for tags in changed[kind]]
    found = load(packed(changed))
    assert found.clinic_plans[0].gantry_deg == (0, 90)
    assert len(found.reference_doses) == 1
    assert any("check that" in warning for warning in found.case.warnings)


def test_a_nameless_structure_set_is_not_given_to_one_of_two_patients(load):
    kinds = export() | {"RP": [], "RD": []}
    kinds["other"] = Patient("other", name="Other", patient_id="2").ct(SLICES_MM)
    for keyword in LINKS:
        kinds["RS"] = [without(kinds["RS"][0], keyword, is_emptied=False)]
    with pytest.raises(InputError, match="no structure set"):
        load(packed(kinds))
