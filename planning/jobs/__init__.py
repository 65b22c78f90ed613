"""Work that a worker does: its queueing, attempts, recovery and status."""
