"""Comparing a patient's plans and reference doses: what the pages, the API and the report share."""
