"""The HTTP API. It calls the same functions as the pages; docs/api.md describes it."""
