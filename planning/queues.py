"""The queues. Each has workers of its own, so that a short job never waits behind a search."""

QUEUES = ("searches", "short")
