"""Fits a protocol to a case: which structure each region stands for, and at what dose."""

from optimizer.matching.regions import apply_protocol, choose_protocol

__all__ = ["apply_protocol", "choose_protocol"]
