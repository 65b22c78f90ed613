"""The broker, and the places where arrays are stored."""
