"""The first two views of a monocular map, at any baseline: their motion and the depths of their matches.

No one start suits every scene, so several are refined, and the best must clearly beat every different one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from .eight_point import MIN_MATCHES, decompose_essential, eight_point
from .erl import erl
from .essential_manifold import as_matches, homogeneous
from .optimal_triangulation import triangulate
from .parallax import MonoMotion, Parallax, failure, judge, judge_without_fit
from .planar_motion import planar_motions
from .robust_motion import MotionFit, check_focal, inlier_threshold, refine_robustly

RANSAC_PIXELS = 1.5
RANSAC_CONFIDENCE = 0.999
SAME_HEADING = math.radians(5.0)
DECISIVE_SIGMAS = 3.5


class TwoView(NamedTuple):
    """`before_T_after` (4x4) has a unit translation if MOVING and none otherwise; if FAILED, `reason` says why.

    `inverse_depths` (N,) are along z of `before`, in inverse baselines; they are 0 for outliers, for points too far to
    tell from infinity, and unless MOVING. `parallax` is the median angle between an inlier's rays, in radians.
    """

    status: Parallax
    before_T_after: np.ndarray
    inverse_depths: np.ndarray
    inliers: np.ndarray
    parallax: float
    reason: str = ""


def initialize_two_view(before: np.ndarray, after: np.ndarray, focal: float) -> TwoView:
    """Motion and structure from matches (N, 2) in normalised coordinates, of which a minority may be wrong.

    FAILED also while two motions explain the matches equally well, as they can for a plane: try a later frame.
    """
    before, after = as_matches(before, after)
    check_focal(focal)
    status, motion, _, inliers, reason = judge_without_fit(before, after, focal) or _best_motion(before, after, focal)
    inverse_depths = np.zeros(len(before))
    if status is not Parallax.MOVING:
        return TwoView(status, motion, inverse_depths, inliers, 0.0, reason)
    before, after = before[inliers], after[inliers]
    inverse_depths[inliers] = np.maximum(triangulate(before, after, motion).inverse_depths, 0.0)
    rays, turned = homogeneous(before), homogeneous(after) @ motion[:3, :3].T
    angles = np.arctan2(np.linalg.norm(np.cross(rays, turned), axis=1), np.sum(rays * turned, axis=1))
    return TwoView(status, motion, inverse_depths, inliers, float(np.median(angles)))


def _best_motion(before: np.ndarray, after: np.ndarray, focal: float) -> MonoMotion:
    fits = [refine_robustly(before, after, start, focal) for start in _starts(before, after, RANSAC_PIXELS / focal)]
    threshold = inlier_threshold(min(fit.noise for fit in fits), focal)
    best = min(fits, key=lambda fit: fit.losses(threshold).sum())
    verdict = judge(before, after, best, focal)
    if verdict.status is Parallax.MOVING and any(_rivals(fit, best, threshold) for fit in fits):
        return failure(len(before), "two different motions explain the matches equally well")
    return verdict


def _starts(before: np.ndarray, after: np.ndarray, threshold: float) -> list[np.ndarray]:
    """ERL for a short baseline, a homography for a plane, and the essential matrix for the rest."""
    planar = planar_motions(before, after, 2 * threshold)
    return [erl(before, after).before_T_after, *planar, *_essential_motions(before, after, threshold)]


def _essential_motions(before: np.ndarray, after: np.ndarray, threshold: float) -> list[np.ndarray]:
    """The motion of five-point RANSAC, and the eight-point motion of its inliers."""
    try:
        essential, mask = cv2.findEssentialMat(after, before, np.eye(3), cv2.RANSAC, RANSAC_CONFIDENCE, threshold)
    except cv2.error:  # OpenCV 5 asserts when its polynomial vanishes, as it does for an exact rotation
        return []
    if essential is None or not np.isfinite(essential).all() or np.count_nonzero(mask) < MIN_MATCHES:
        return []
    agreeing = before[mask[:, 0] > 0], after[mask[:, 0] > 0]
    return [decompose_essential(*agreeing, essential[:3]), eight_point(*agreeing)]


def _rivals(fit: MotionFit, best: MotionFit, threshold: float) -> bool:
    """Whether a fit has another heading than the best, and is no worse than chance allows (a paired test)."""
    if fit.motion[:3, 3] @ best.motion[:3, 3] > math.cos(SAME_HEADING):
        return False
    excess = fit.losses(threshold) - best.losses(threshold)
    return bool(excess.sum() <= max(DECISIVE_SIGMAS * np.linalg.norm(excess), 1.0))
