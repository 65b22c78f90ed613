"""Doses and metrics to hold against a measurement or another program."""
