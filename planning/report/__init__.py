"""A comparison as a PDF, to print or to keep with the patient's record."""
