"""A clinic's own machines."""
