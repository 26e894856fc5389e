"""Measurements from outside the camera: ranges, positions, priors, odometry and the user's own factors."""
