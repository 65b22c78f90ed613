"""Where release 0.1.0 kept `Metric`, which scripts may import from here."""

from optimizer.model.metrics import Metric

__all__ = ["Metric"]
