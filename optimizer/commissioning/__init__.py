"""Fits a machine to water-tank data, and checks the fit through the dose engine."""
