"""Fits a protocol to a case: which structure each region stands for, and at what dose."""

from optimizer.matching.regions import NoTargetError, apply_protocol, choose_protocol

__all__ = ["NoTargetError", "apply_protocol", "choose_protocol"]
