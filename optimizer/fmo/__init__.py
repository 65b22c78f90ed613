"""Fluence map optimization: the objective and its solver."""
