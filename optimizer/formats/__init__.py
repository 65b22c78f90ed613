"""One reader or writer per file format. Only these convert between frames and units."""
