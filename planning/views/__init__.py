"""The pages. Each view asks `planning.access` for its rows, and shared functions for the work."""
