"""Beam angle optimization as a library: files → Case → Problem → search → Plan → assessment.

Everything here is in one frame: DICOM patient coordinates (LPS) in mm, dose in Gy for the whole
course, angles in degrees by IEC 61217. Nothing here imports Django.
"""

__version__ = "0.1.0"
