"""Pixels to tracks and relative motion."""
