"""Finished plans as files for other programs: DICOM-RT, CSV and Excel."""
