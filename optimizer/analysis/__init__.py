"""What a dose means: DVHs, metrics, goals and cohort statistics."""
