"""The frames of an enhanced or legacy converted CT, each as the tags of a classic slice."""

from collections.abc import Iterator

from pydicom.dataset import Dataset

from optimizer.formats.dicom.files import items, number

_GROUPS = (
    "UnassignedSharedConvertedAttributesSequence",
    "UnassignedPerFrameConvertedAttributesSequence",
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "CTImageFrameTypeSequence",
    "CTReconstructionSequence",
)
_KEYWORDS = (
    *("Rows", "Columns", "PixelSpacing", "ImagePositionPatient", "ImageOrientationPatient"),
    *("RescaleSlope", "RescaleIntercept", "RescaleType", "PatientPosition", "FrameType"),
    *("SliceThickness", "SeriesNumber", "AcquisitionNumber", "ConvolutionKernel"),
    *("StackID", "TemporalPositionIndex"),
)


def frame_tags(tags: Dataset) -> Iterator[Dataset]:
    """A frame's own groups go before the shared ones, and those before the file's tags."""
    frames = items(tags, "PerFrameFunctionalGroupsSequence")
    if frames and len(frames) != (number(tags, "NumberOfFrames") or len(frames)):
        raise ValueError("The frames and their descriptions differ in number.")
    shared = _merged([tags, *_groups(items(tags, "SharedFunctionalGroupsSequence"))])
    for frame in frames:
        yield _merged([shared, *_groups([frame])])


def _groups(parents: list[Dataset]) -> list[Dataset]:
    return [group for parent in parents for keyword in _GROUPS for group in items(parent, keyword)]


def _merged(layers: list[Dataset]) -> Dataset:
    merged = Dataset()
    for layer in layers:
        for keyword in _KEYWORDS:
            if keyword in layer and not layer[keyword].is_empty:
                merged.add(layer[keyword])
    return merged
