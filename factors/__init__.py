"""Measurements as GTSAM factors."""
