"""The pencil-beam dose engine."""
