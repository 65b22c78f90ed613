"""Backups: one file that holds the database and the arrays of an installation."""
