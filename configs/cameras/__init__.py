"""The calibrations of well-known cameras."""
