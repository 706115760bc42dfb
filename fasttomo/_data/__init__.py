"""Measurement data: the settings, their effects and their counts."""
