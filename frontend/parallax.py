"""Whether two views show any translation. They do only if a rotation alone cannot explain them."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from .essential_manifold import homogeneous
from .riemannian_newton import motion_covariance
from .robust_motion import MAX_NOISE_PIXELS, MIN_NOISE_PIXELS, MotionFit, inlier_threshold, median

MIN_INLIERS = 8
MIN_INLIER_SHARE = 0.35
MIN_SHIFT_PIXELS = 0.5  # smaller image motion may come from the lens model or the tracker
SHIFT_SIGMAS = 3.0
MEDIAN_SHIFT_SIGMAS = 1.665  # the median distance between two noisy sightings of one point
MOVING_SHARE = 1 / 3  # fewer points than this that shift may be an object that passes a standing camera
ROTATION_ROUNDS = 6
ROTATION_LOSS_MEDIANS = 3.0
SETTLED_ERROR = 0.9


class Parallax(Enum):
    MOVING = "moving"
    ROTATING = "rotating"
    STATIONARY = "stationary"
    FAILED = "failed"


class MonoMotion(NamedTuple):
    """The motion between two views of one camera.

    `before_T_after` (4x4) has a unit translation if MOVING and none otherwise; if FAILED it means nothing, and
    `reason` says why. `covariance` (5, 5) is ordered (rx, ry, rz, h1, h2) as in `essential_manifold`, and is
    infinite for what was not estimated. `inliers` is bool (N,).
    """

    status: Parallax
    before_T_after: np.ndarray
    covariance: np.ndarray
    inliers: np.ndarray
    reason: str = ""


def failure(count: int, reason: str) -> MonoMotion:
    return MonoMotion(Parallax.FAILED, np.eye(4), np.diag([math.inf] * 5), np.zeros(count, bool), reason)


def judge_without_fit(before: np.ndarray, after: np.ndarray, focal: float) -> MonoMotion | None:
    """The verdict on matches that are too few or too still to look for a heading in; None for all others."""
    if len(before) < MIN_INLIERS:
        return failure(len(before), f"only {len(before)} matches")
    shifted = np.hypot(*(before - after).T) > MIN_SHIFT_PIXELS / focal
    if np.count_nonzero(shifted) >= MOVING_SHARE * len(before):
        return None
    rotation, shifts = fit_rotation(before, after, ~shifted)
    return _without_translation(before, after, rotation, shifts, focal)


def judge(before: np.ndarray, after: np.ndarray, fit: MotionFit, focal: float) -> MonoMotion:
    """Accepts a fitted motion, or only a rotation, or nothing."""
    threshold = inlier_threshold(fit.noise, focal)
    consistent = fit.epipolar_errors < threshold
    if reason := _lack_of_support(consistent):
        return failure(len(before), reason)
    rotation, shifts = fit_rotation(before, after, consistent)
    shifted = consistent & (shifts > _shift_threshold(fit.noise, focal))
    if np.count_nonzero(shifted) < MOVING_SHARE * np.count_nonzero(consistent):
        return _without_translation(before, after, rotation, shifts, focal)
    inliers = fit.errors < threshold
    if reason := _lack_of_support(inliers):
        return failure(len(before), reason)
    covariance = motion_covariance(before.compress(inliers, 0), after.compress(inliers, 0), fit.motion, fit.noise)
    return MonoMotion(Parallax.MOVING, fit.motion, covariance, inliers)


def fit_rotation(before: np.ndarray, after: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation (3, 3) that best aligns most usable rays, and the angle (N,) that it leaves in each match."""
    target, source = _unit_rays(before), _unit_rays(after)
    weights, error = usable.astype(np.float64), math.inf
    for _ in range(ROTATION_ROUNDS):
        left, _, right = np.linalg.svd((target * weights) @ source.T)
        left[:, 2] *= np.linalg.det(left @ right)
        rotation = left @ right
        squares = np.square(target - rotation @ source).sum(axis=0)
        previous, error = error, math.sqrt(median(squares[usable]))
        if error > SETTLED_ERROR * previous or error == 0:
            break
        weights = usable / (1 + squares / (ROTATION_LOSS_MEDIANS * error) ** 2) ** 2
    return rotation, np.sqrt(squares)


def _unit_rays(points: np.ndarray) -> np.ndarray:
    """(3, N) from normalised points (N, 2)."""
    rays = np.ascontiguousarray(homogeneous(points).T)
    return rays / np.sqrt(np.square(rays).sum(axis=0))


def _shift_threshold(noise: float, focal: float) -> float:
    return max(SHIFT_SIGMAS * math.sqrt(2) * noise, MIN_SHIFT_PIXELS / focal)


def _lack_of_support(inliers: np.ndarray) -> str:
    count = np.count_nonzero(inliers)
    enough = count >= max(MIN_INLIERS, MIN_INLIER_SHARE * len(inliers))
    return "" if enough else f"only {count} of {len(inliers)} matches agree on a motion"


def _without_translation(
    before: np.ndarray, after: np.ndarray, rotation: np.ndarray, shifts: np.ndarray, focal: float
) -> MonoMotion:
    noise = min(max(median(shifts) / MEDIAN_SHIFT_SIGMAS, MIN_NOISE_PIXELS / focal), MAX_NOISE_PIXELS / focal)
    inliers = shifts < math.sqrt(2) * inlier_threshold(noise, focal)
    if reason := _lack_of_support(inliers):
        return failure(len(before), reason)
    rays = _unit_rays(after[inliers])
    information = rays.shape[1] * np.eye(3) - rays @ rays.T
    if np.linalg.matrix_rank(information, tol=1e-9 * rays.shape[1]) < 3:
        return failure(len(before), "all matches are at one point")
    motion, covariance = np.eye(4), np.diag([math.inf] * 5)
    motion[:3, :3], covariance[:3, :3] = rotation, 2 * noise**2 * np.linalg.inv(information)
    still = median(np.linalg.norm(rotation @ rays - rays, axis=0)) < max(noise, MIN_SHIFT_PIXELS / focal)
    return MonoMotion(Parallax.STATIONARY if still else Parallax.ROTATING, motion, covariance, inliers)
