"""Presets and the calibrations of well-known cameras."""
