"""Estimates the noise of the tracks from their own residuals.

A landmark absorbs part of its track's error, so residuals are smaller than errors and lean against each other.
The leverage of each observation says by how much, and every sum here is corrected by it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numba import njit

from fgslam.factors.bundle import LandmarkFit
from fgslam.factors.sensor import TrackNoise

START_PX = 1.0
FLOOR_PX = 0.02
MAX_MEMORY = 0.9
MAX_CHI2 = 30.0  # a landmark with a worse observation is an outlier, not noise
DOUBT = 30.0  # degrees of freedom that the estimate so far is worth against a small sample


def starting_noise(focal: float) -> TrackNoise:
    return TrackNoise(START_PX / focal, START_PX / focal)


def improved(noise: TrackNoise, fits: Iterable[LandmarkFit], focal: float, rate: float = 1.0) -> TrackNoise:
    """A step of that `rate` towards the noise under which the residuals of `fits` would be white."""
    sums = np.zeros((5, 2))
    for fit in fits:
        _accumulate(fit.whitened, fit.root, fit.trust, fit.chi2, sums)
    excess = rate * sums[:, 0] / (sums[:, 1] + DOUBT)
    pixel, disparity = (
        max(sigma * math.sqrt(1 + more), FLOOR_PX / focal) for sigma, more in zip(noise[:2], excess[:2], strict=True)
    )
    memory = np.clip(np.array(noise[2:4]) + excess[2:4], 0.0, MAX_MEMORY).tolist()
    coupling = noise.coupling + excess[4] * noise.disparity / noise.pixel
    return TrackNoise(pixel, disparity, memory[0], memory[1], min(max(float(coupling), 0.0), 1.0))


@njit(cache=True, nogil=True, fastmath=True)
def _accumulate(whitened: np.ndarray, root: np.ndarray, trust: np.ndarray, chi2: np.ndarray, sums: np.ndarray) -> None:
    """Adds to `sums`, for each field of TrackNoise: how far its product of residuals is off, and out of how much."""
    views = whitened.shape[1]
    parts = np.empty((views, 3, 5))  # three of leverage, the residual, and its degrees of freedom
    for i in range(len(whitened)):
        worst = 0.0
        for k in range(views):
            worst = max(worst, chi2[i, k])
        if worst > MAX_CHI2:
            continue
        for k in range(views):
            robust = math.sqrt(trust[i, k])
            for row in range(3):
                leverage = 0.0
                for b in range(3):
                    parts[k, row, b] = 0.0
                    for a in range(3):
                        parts[k, row, b] += robust * whitened[i, k, row, a] * root[i, a, b]
                    leverage += parts[k, row, b] ** 2
                parts[k, row, 3] = robust * whitened[i, k, row, 3]
                parts[k, row, 4] = max(1.0 - leverage, 0.0) if leverage > 0 else 0.0
                sums[row // 2, 0] += parts[k, row, 3] ** 2 - parts[k, row, 4]
                sums[row // 2, 1] += parts[k, row, 4]
            for pair in range(4):  # u, v and disparity against the view before; then disparity against u
                field, row = (2 + pair // 2, pair) if pair < 3 else (4, 2)
                view, other = (k - 1, pair) if pair < 3 else (k, 0)
                if view >= 0:
                    for b in range(4):
                        sums[field, 0] += parts[k, row, b] * parts[view, other, b]
                    sums[field, 1] += math.sqrt(parts[k, row, 4] * parts[view, other, 4])
