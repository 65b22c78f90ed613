"""A stored patient's densities, import rules and deletion."""
