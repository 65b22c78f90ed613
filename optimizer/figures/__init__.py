"""Colours and plots that commands and pages share. Nothing here needs Django."""
