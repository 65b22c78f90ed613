"""Small synthetic DICOM-RT files, written with pydicom alone.

The patient is a box of water, 120 × 80 × 60 mm around the origin, with a cube of bone to its left,
back and top, so that any mirrored or turned reading shows.
"""

import io
from copy import deepcopy
from itertools import count

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import (
    CTImageStorage,
    EnhancedCTImageStorage,
    ExplicitVRLittleEndian,
    RTDoseStorage,
    RTPlanStorage,
    RTStructureSetStorage,
    generate_uid,
)

PATIENT_NAME = "Quillfeather^Zebedee"
PATIENT_ID = "MRN90417733"
BIRTH_DATE = "19370214"
STAFF_NAME = "Oxenbould^Marisol"
SECRETS = ("Quillfeather", "Zebedee", PATIENT_ID, BIRTH_DATE, "Oxenbould", "Marisol")
"""Invented. None of them may outlast an import."""

SLICES_MM = tuple(np.arange(-27.5, 28, 5).tolist())
WATER_MM = ((-60, 60), (-40, 40), (-30, 30))
BONE_MM = ((20, 40), (10, 30), (10, 30))
BONE_HU = 1000
PTV_MM = ((-20, 10), (-20, 0), (-10, 10))
CORD_MM = ((-5, 5), (20, 30), (-30, 30))

ORIENTATIONS = {
    "HFS": (1, 0, 0, 0, 1, 0),
    "HFP": (-1, 0, 0, 0, -1, 0),
    "FFS": (-1, 0, 0, 0, 1, 0),
    "FFP": (1, 0, 0, 0, -1, 0),
    "HFDL": (0, -1, 0, 1, 0, 0),
    "HFDR": (0, 1, 0, -1, 0, 0),
    "FFDL": (0, 1, 0, 1, 0, 0),
    "FFDR": (0, -1, 0, -1, 0, 0),
}
"""As a scanner stores its images, with the ceiling at the top."""


def item(**values):
    tags = Dataset()
    tags.update(values)
    return tags


def encoded(tags, **options):
    buffer = io.BytesIO()
    tags.save_as(buffer, **({"enforce_file_format": True} | options))
    return buffer.getvalue()


def rectangle(x_mm, y_mm, z_mm):
    (left, right), (front, back) = x_mm, y_mm
    return [(left, front, z_mm), (right, front, z_mm), (right, back, z_mm), (left, back, z_mm)]


def box(bounds_mm, slices_mm=SLICES_MM):
    """A rectangle on each slice within the bounds."""
    x_mm, y_mm, (low, high) = bounds_mm
    return [rectangle(x_mm, y_mm, z_mm) for z_mm in slices_mm if low < z_mm < high]


def roi(name, polygons, kind="ORGAN", shape="CLOSED_PLANAR"):
    return {"name": name, "polygons": polygons, "kind": kind, "shape": shape}


def usual_rois(slices_mm=SLICES_MM):
    return [
        roi("External", box(WATER_MM, slices_mm), "EXTERNAL"),
        roi("PTV_6000", box(PTV_MM, slices_mm), "PTV"),
        roi("Cord", box(CORD_MM, slices_mm)),
    ]


def inside(bounds_mm, *coordinates_mm):
    sides = [
        (low < mm) & (mm < high) for (low, high), mm in zip(bounds_mm, coordinates_mm, strict=True)
    ]
    return sides[0] & sides[1] & sides[2]


def phantom_hu(x_mm, y_mm, z_mm):
    water = np.where(inside(WATER_MM, x_mm, y_mm, z_mm), 0, -1000)
    return np.where(inside(BONE_MM, x_mm, y_mm, z_mm), BONE_HU, water)


def linear_gy(x_mm, y_mm, z_mm):
    """Trilinear interpolation is exact for it."""
    return 50 + 0.2 * x_mm + 0.1 * y_mm + 0.3 * z_mm


def beam(gantry_deg, radiation="PHOTON", delivery="TREATMENT", end_deg=None, **first_point):
    points = [
        item(**{"GantryAngle": gantry_deg, "IsocenterPosition": [-5, -10, 0]} | first_point),
        item() if end_deg is None else item(GantryAngle=end_deg),
    ]
    return item(
        RadiationType=radiation, TreatmentDeliveryType=delivery, ControlPointSequence=points
    )


class Patient:
    """Makes files that share a study and a frame of reference. Equal seeds give equal UIDs."""

    def __init__(self, seed="", position="HFS", name=PATIENT_NAME, patient_id=PATIENT_ID):
        self.position, self.name, self.patient_id = position, name, patient_id
        self._uids = (generate_uid(entropy_srcs=[f"{seed} {number}"]) for number in count())
        self.study_uid, self.frame_uid, self.series_uid = (next(self._uids) for _ in range(3))

    def files(self, rois=None):
        """By name: the CT, its structures, a plan of three beams and that plan's dose."""
        ct = self.ct()
        structures = self.structure_set(rois, ct)
        plan = self.plan([beam(0), beam(120), beam(240)], structures)
        return as_files(ct, RS=structures, RP=plan, RD=self.dose(plan))

    def ct(self, slices_mm=SLICES_MM, shape=(32, 32), spacing_mm=(5, 5), hu=phantom_hu, **values):
        slices = []
        for z_mm in slices_mm:
            tags = self._file(CTImageStorage, "CT")
            x_mm, y_mm = self._place(tags, shape, spacing_mm, z_mm)
            tags.update({"RescaleSlope": 1, "RescaleIntercept": -1024, "SliceThickness": 5})
            tags.update({"SeriesInstanceUID": self.series_uid, "PatientPosition": self.position})
            tags.update(values)
            stored = (hu(x_mm, y_mm, z_mm) - tags.RescaleIntercept) / tags.RescaleSlope
            _set_pixels(tags, np.rint(stored).astype("<i2" if stored.min() < 0 else "<u2"))
            slices.append(tags)
        return slices

    def tilted_ct(self, cosines, slices_mm, size=80, pixel_mm=2.5, hu=phantom_hu):
        """With each slice's centre on the z axis, as a table moves through a tilted gantry."""
        along_row, along_column = np.reshape(cosines, (2, 3))
        down_mm, across_mm = (np.indices((size, size)) - (size - 1) / 2) * pixel_mm
        offsets_mm = across_mm[..., None] * along_row + down_mm[..., None] * along_column
        slices = self.ct(slices_mm, (2, 2), (pixel_mm, pixel_mm))
        for tags, z_mm in zip(slices, slices_mm, strict=True):
            points_mm = offsets_mm + np.array([0, 0, z_mm])
            tags.ImagePositionPatient = points_mm[0, 0].round(4).tolist()
            tags.ImageOrientationPatient = np.round(cosines, 6).ravel().tolist()
            _set_pixels(tags, (hu(*np.moveaxis(points_mm, -1, 0)) + 1024).astype("<u2"))
        return slices

    def structure_set(self, rois=None, ct=(), **values):
        tags = self._file(RTStructureSetStorage, "RTSTRUCT")
        del tags.FrameOfReferenceUID
        series = item(
            SeriesInstanceUID=ct[0].SeriesInstanceUID if ct else self.series_uid,
            ContourImageSequence=[_reference(image) for image in ct],
        )
        studies = [item(RTReferencedSeriesSequence=[series])]
        frame = item(FrameOfReferenceUID=self.frame_uid, RTReferencedStudySequence=studies)
        tags.ReferencedFrameOfReferenceSequence = [frame]
        numbered = list(enumerate(usual_rois() if rois is None else rois, 1))
        tags.StructureSetROISequence = [
            item(ROINumber=n, ROIName=r["name"], ReferencedFrameOfReferenceUID=self.frame_uid)
            for n, r in numbered
        ]
        tags.ROIContourSequence = [
            item(ReferencedROINumber=n, ContourSequence=_contours(r)) for n, r in numbered
        ]
        tags.RTROIObservationsSequence = [
            item(ReferencedROINumber=n, RTROIInterpretedType=r["kind"], ROIInterpreter=STAFF_NAME)
            for n, r in numbered
        ]
        tags.update(values)
        return tags

    def plan(self, beams, structure_set=None, **values):
        tags = self._file(RTPlanStorage, "RTPLAN")
        tags.RTPlanLabel = self.name.partition("^")[0][:16]
        for number, each in enumerate(beams, 1):
            each.update({"BeamNumber": number, "BeamName": tags.RTPlanLabel})
        tags.BeamSequence = beams
        listed = [item(ReferencedBeamNumber=each.BeamNumber) for each in beams]
        tags.FractionGroupSequence = [item(FractionGroupNumber=1, ReferencedBeamSequence=listed)]
        tags.PatientSetupSequence = [item(PatientSetupNumber=1, PatientPosition=self.position)]
        if structure_set:
            tags.ReferencedStructureSetSequence = [_reference(structure_set)]
        tags.update(values)
        return tags

    def dose(
        self,
        plan=None,
        beam_number=None,
        dose_gy=linear_gy,
        frames_mm=(-30, -10, 0, 30),
        shape=(14, 18),
        spacing_mm=(10, 8),
        **values,
    ):
        """With its frames at these z, given as offsets."""
        tags = self._file(RTDoseStorage, "RTDOSE")
        x_mm, y_mm = self._place(tags, shape, spacing_mm, frames_mm[0])
        normal = np.cross(*np.reshape(ORIENTATIONS[self.position], (2, 3)))[2]
        tags.GridFrameOffsetVector = [float((z - frames_mm[0]) * normal) for z in frames_mm]
        tags.update({"NumberOfFrames": len(frames_mm), "DoseGridScaling": 1e-4, "DoseUnits": "GY"})
        tags.DoseSummationType = "BEAM" if beam_number else "PLAN"
        if plan:
            tags.ReferencedRTPlanSequence = [_reference(plan)]
        if plan and beam_number:
            group = item(ReferencedBeamSequence=[item(ReferencedBeamNumber=beam_number)])
            tags.ReferencedRTPlanSequence[0].ReferencedFractionGroupSequence = [group]
        frames = [dose_gy(x_mm, y_mm, z_mm) + 0 * x_mm for z_mm in frames_mm]
        _set_pixels(tags, np.rint(np.array(frames) / 1e-4).astype("<u4"))
        tags.update(values)
        return tags

    def _file(self, sop_class, modality):
        tags = item(
            SpecificCharacterSet="ISO_IR 192",
            SOPClassUID=sop_class,
            SOPInstanceUID=next(self._uids),
            Modality=modality,
            PatientName=self.name,
            PatientID=self.patient_id,
            PatientBirthDate=BIRTH_DATE,
            ReferringPhysicianName=STAFF_NAME,
            StudyInstanceUID=self.study_uid,
            SeriesInstanceUID=next(self._uids),
            FrameOfReferenceUID=self.frame_uid,
        )
        tags.file_meta = FileMetaDataset()
        tags.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        return tags

    def _place(self, tags, shape, spacing_mm, z_mm):
        """Centre the pixels on the z axis, and give the x and the y of each."""
        cosines = ORIENTATIONS[self.position]
        down_mm, across_mm = (
            (index - (n - 1) / 2) * size
            for index, n, size in zip(np.indices(shape), shape, spacing_mm, strict=True)
        )
        x_mm, y_mm = (across_mm * cosines[n] + down_mm * cosines[3 + n] for n in (0, 1))
        tags.ImagePositionPatient = [round(float(mm), 4) for mm in (x_mm[0, 0], y_mm[0, 0], z_mm)]
        tags.update({"ImageOrientationPatient": list(cosines), "PixelSpacing": list(spacing_mm)})
        return x_mm, y_mm


_FUNCTIONAL_GROUPS = {
    "PlanePositionSequence": ("ImagePositionPatient",),
    "PlaneOrientationSequence": ("ImageOrientationPatient",),
    "PixelMeasuresSequence": ("PixelSpacing", "SliceThickness"),
    "PixelValueTransformationSequence": ("RescaleSlope", "RescaleIntercept"),
}


def multi_frame(ct, sop_class=EnhancedCTImageStorage):
    """The slices as one file. A group that is alike in all of them is shared."""
    tags, shared, frames = deepcopy(ct[0]), item(), [item() for _ in ct]
    for sequence, keywords in _FUNCTIONAL_GROUPS.items():
        groups = [item(**{key: image.get(key) for key in keywords}) for image in ct]
        is_shared = all(group == groups[0] for group in groups)
        for parent, group in zip([shared] if is_shared else frames, groups, strict=False):
            setattr(parent, sequence, [group])
        for keyword in keywords:
            delattr(tags, keyword)
    tags.update({"SOPClassUID": sop_class, "NumberOfFrames": len(ct)})
    tags.SharedFunctionalGroupsSequence, tags.PerFrameFunctionalGroupsSequence = [shared], frames
    tags.PixelData = b"".join(image.PixelData for image in ct)
    return tags


def as_files(ct=(), **others):
    """Bytes by file name, for `write_folder` and `write_zip` of `tests.support.openkbp`."""
    named = {f"CT{number:03}": tags for number, tags in enumerate(ct)} | others
    return {f"{name}.dcm": encoded(tags) for name, tags in named.items()}


def _reference(tags):
    return item(
        ReferencedSOPClassUID=tags.SOPClassUID, ReferencedSOPInstanceUID=tags.SOPInstanceUID
    )


def _contours(region):
    return [
        item(
            ContourGeometricType=region["shape"],
            NumberOfContourPoints=len(points),
            ContourData=np.round(points, 4).ravel().tolist(),
        )
        for points in region["polygons"]
    ]


def _set_pixels(tags, pixels):
    bits = 8 * pixels.itemsize
    tags.Rows, tags.Columns = pixels.shape[-2:]
    tags.update({"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"})
    tags.update({"BitsAllocated": bits, "BitsStored": bits, "HighBit": bits - 1})
    tags.PixelRepresentation = int(pixels.dtype.kind == "i")
    tags.PixelData = pixels.tobytes()
