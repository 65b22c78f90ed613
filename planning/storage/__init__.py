"""Stored and incoming files, their checksums, and the room for them."""
