"""Beam angle searches, and the evaluator that scores their proposals."""
