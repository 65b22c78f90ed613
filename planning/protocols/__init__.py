"""A team's protocols: their versions, files and editor."""
