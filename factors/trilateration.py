"""Where a beacon is, from ranges taken at known places, and whether those ranges fix it yet.

Ranges from places on a line leave a circle of solutions in space, and ranges from a plane (or from a line in 2D) leave
two mirror images. So the fit starts on every side of the places, and the best solution must beat all the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .noise import CAUCHY_WIDTH

ITERATIONS = 40
# A rival is ruled out if it is less likely by this much (a log-likelihood) and the same if within this many sigmas.
DECISIVE_COST = 10.0
SAME_PLACE = 3.0
# With a sigma beyond this share of the distance, the spheres bend too much for the position to be Gaussian.
LARGEST_RELATIVE_SIGMA = 0.1
SIGMAS_PER_MEDIAN = 1.4826


class Fix(NamedTuple):
    """`position` (D,) is the best fit and `mirror` the best one elsewhere, if any. Unless `ok`, `reason` says why."""

    ok: bool
    reason: str
    position: np.ndarray
    covariance: np.ndarray
    mirror: np.ndarray | None


def trilaterate(places: np.ndarray, distances: np.ndarray, sigmas: float | np.ndarray) -> Fix:
    """`places` is (N, 2) or (N, 3) and `distances` (N,). A minority of the distances may be wrong."""
    places, distances = np.asarray(places, float), np.asarray(distances, float)
    if places.ndim != 2 or places.shape[1] not in (2, 3) or distances.shape != places.shape[:1] or not len(places):
        raise ValueError(f"cannot trilaterate from places of shape {places.shape} and distances of {distances.shape}")
    sigmas = np.broadcast_to(sigmas, distances.shape).astype(float)
    if not (np.isfinite(places).all() and np.isfinite(distances + sigmas).all() and (sigmas > 0).all()):
        raise ValueError("places, distances and sigmas must be finite, and sigmas positive")

    points = _refine(_starts(places, distances), places, distances, sigmas)
    residuals, jacobians = _linearize(points, places, distances, sigmas)
    residuals /= (spread := _spread(residuals).min())
    costs = CAUCHY_WIDTH**2 / 2 * np.log1p((residuals / CAUCHY_WIDTH) ** 2).sum(axis=1)
    best, *others = np.argsort(costs)
    information = _normal_equations(residuals, jacobians / spread)[0][best]
    offsets = points - points[best]
    rivals = [other for other in others if offsets[other] @ information @ offsets[other] > SAME_PLACE**2]
    covariance = np.linalg.inv(information)

    reason = ""
    if len(places) <= places.shape[1]:
        reason = "too few ranges"
    elif np.linalg.eigvalsh(covariance)[-1] > (LARGEST_RELATIVE_SIGMA * np.median(distances)) ** 2:
        reason = "the places are too little spread"
    elif rivals and costs[rivals[0]] - costs[best] < DECISIVE_COST:
        reason = "a mirror image fits as well"
    return Fix(not reason, reason, points[best], covariance, points[rivals[0]] if rivals else None)


def _starts(places: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(2 D, D): one range away from the centre of the places, both ways along each of their principal axes."""
    centre = places.mean(axis=0)
    axes = np.linalg.eigh((places - centre).T @ (places - centre))[1].T
    axes[1:] += 0.1 * axes[0]  # a start within the plane of the places would never leave it
    return centre + np.median(distances) * np.vstack([axes, -axes])


def _refine(points: np.ndarray, places: np.ndarray, distances: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Reweighted Levenberg-Marquardt on all starts (K, D) at once. The loss narrows as the fit improves."""
    damping = np.full((len(points), 1, 1), 1e-2)
    for _ in range(ITERATIONS):
        residuals, jacobians = _linearize(points, places, distances, sigmas)
        spread = _spread(residuals)[:, None]
        information, gradient = _normal_equations(residuals / spread, jacobians / spread[..., None])
        ridge = damping * np.trace(information, axis1=1, axis2=2)[:, None, None] * np.eye(points.shape[1])
        trial = points - np.linalg.solve(information + ridge, gradient)[..., 0]
        both = np.stack([residuals, _linearize(trial, places, distances, sigmas)[0]])
        before, after = np.log1p((both / (CAUCHY_WIDTH * spread)) ** 2).sum(axis=2)
        points = np.where((after < before)[:, None], trial, points)
        damping *= np.where(after < before, 0.2, 10.0)[:, None, None]
        if abs(after - before).max() < 1e-4:
            break
    return points


def _linearize(
    points: np.ndarray, places: np.ndarray, distances: np.ndarray, sigmas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals (K, N) and Jacobians (K, N, D), in sigmas."""
    offsets = points[:, None] - places
    lengths = np.maximum(np.sqrt(np.einsum("knd,knd->kn", offsets, offsets)), 1e-12)
    return (lengths - distances) / sigmas, offsets / (lengths * sigmas)[..., None]


def _spread(residuals: np.ndarray) -> np.ndarray:
    """(K,): how much noisier the ranges are than stated. The places have errors too."""
    return np.maximum(SIGMAS_PER_MEDIAN * np.median(abs(residuals), axis=1), 1.0)


def _normal_equations(residuals: np.ndarray, jacobians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Information (K, D, D), kept just invertible, and gradients (K, D, 1) under Cauchy's weights."""
    weighted = (jacobians / (1 + (residuals[..., None] / CAUCHY_WIDTH) ** 2)).transpose(0, 2, 1)
    information = weighted @ jacobians
    floor = 1e-12 * information.max(axis=(1, 2), keepdims=True) + 1e-30
    return information + floor * np.eye(jacobians.shape[2]), weighted @ residuals[..., None]
