"""How a camera's measurements go wrong: noise that lingers along a track, and errors of calibration.

A measurement is (x/z, y/z, baseline/z): u, v and disparity in units of the focal length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

CALIBRATION_TERMS = (
    "focal",
    "aspect",
    "cx",
    "cy",
    "radial",
    "disparity_scale",
    "disparity_offset",
    "disparity_tilt_x",
    "disparity_tilt_y",
)
TERMS = len(CALIBRATION_TERMS)


class TrackNoise(NamedTuple):
    """A first-order autoregression along each track, for measurements of weight 1. The defaults are white noise."""

    pixel: float
    """Sigma of what is new in u and v at each view."""
    disparity: float
    """Sigma of what is new in the disparity at each view."""
    pixel_memory: float = 0.0
    """Share of a view's error in u and v that the next view repeats."""
    disparity_memory: float = 0.0
    """The same for the disparity."""
    coupling: float = 0.0
    """Share of the error in u that the disparity repeats: 1 if the right image is measured on its own."""

    def covariance(self) -> np.ndarray:
        """Of one measurement, whatever came before it."""
        pixel = self.pixel**2 / (1 - self.pixel_memory**2)
        disparity = self.disparity**2 / (1 - self.disparity_memory**2)
        shared = self.coupling * pixel
        return np.array([[pixel, 0, shared], [0, pixel, 0], [shared, 0, disparity + self.coupling * shared]])


def calibration_basis(ideal: np.ndarray) -> np.ndarray:
    """B (N, 3, TERMS): a camera whose calibration is off by c measures `ideal + B @ c`."""
    x, y, disparity = ideal.T
    radius2 = x * x + y * y
    basis = np.zeros((len(ideal), 3, TERMS))
    basis[:, 0, 0], basis[:, 0, 2], basis[:, 0, 4] = x, 1.0, x * radius2
    basis[:, 1, 0], basis[:, 1, 1], basis[:, 1, 3], basis[:, 1, 4] = y, y, 1.0, y * radius2
    basis[:, 2, 5], basis[:, 2, 6], basis[:, 2, 7], basis[:, 2, 8] = disparity, 1.0, x, y
    return basis
