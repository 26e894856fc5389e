"""The motion of a rectified stereo camera between two frames, by RD-CR.

Ros, Alvarez and Guerrero, "Motion Estimation via Robust Decomposition with Constrained Rank": a decomposition flags
outliers without sampling, and compressed least squares finds the motion of the rest. The decomposition misses many
wrong temporal matches, so a refinement selects the inliers again by their reprojection error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import gtsam
import numpy as np
from numba import njit

from .compressed_least_squares import gauss_newton_step, reduced_measurement_matrix, solve_compressed
from .pinhole import Pinhole
from .rank_decomposition import outlying_columns, rank_constrained_decomposition

MIN_INLIERS = 10
AGREEMENT_PX = 2.0
CLEAR_MAJORITY = 0.8  # with this share of the matches in agreement, no other motion is looked for
STRIPS = 4
MAX_ITERATIONS = 30
SCALE_QUANTILE = 0.3  # of the errors: low, so that it measures the inliers even when they are a minority
CUTOFF_PER_SCALE = 4.0  # errors beyond this multiple of that quantile get no weight: 4.8 sigma without outliers
SETTLED_SHIFT = 0.02  # the refinement ends with a step that moves the errors by this share of the cutoff
MIN_CUTOFF_PX = 1.0
MAX_CUTOFF_PX = 12.0  # a fit that never gets tighter than this has found no rigid motion
MIN_NOISE_PX = 0.01
MAX_SIGMA_BASELINES = 1.0  # a translation less certain than this is not a measurement
MIN_DEPTH_RATIO = 0.05  # a point that comes closer than this share of its depth has passed the camera


class StereoMotion(NamedTuple):
    """`covariance` is (6, 6), rotation first, for before_T_after * Exp(xi); `inliers` is boolean (N,).

    Unless `ok`, `reason` says why, the motion and its covariance are NaN and there are no inliers.
    """

    ok: bool
    reason: str
    before_T_after: np.ndarray
    covariance: np.ndarray
    inliers: np.ndarray


def estimate_stereo_motion(before: np.ndarray, after: np.ndarray, pinhole: Pinhole) -> StereoMotion:
    """The motion that explains matches (N, 3) of (u, v, disparity) in pixels. A disparity may be zero."""
    before, after = _checked(before, after, pinhole)
    if len(before) < MIN_INLIERS:
        return _failed(f"only {len(before)} matches", len(before))
    _, sparse = rank_constrained_decomposition(measurement_matrix(before, after))
    kept = ~outlying_columns(sparse)
    errors = _Reprojection(before, after, pinhole)

    def fit(chosen: np.ndarray) -> _Fit:
        reduced = reduced_measurement_matrix(before[chosen], after[chosen], pinhole.baseline)
        return _refine(errors, solve_compressed(reduced))

    best = fit(kept)
    if np.count_nonzero(best.sizes < AGREEMENT_PX) < CLEAR_MAJORITY * len(before):
        # A large moving object is as rigid as the scene, so the rank cannot expose it. But it fills only part of
        # the image: start again from each upright strip, and keep the motion that explains most of the whole.
        left_to_right = np.flatnonzero(kept)[np.argsort(before[kept, 0], kind="stable")]
        best = min([best, *map(fit, np.array_split(left_to_right, STRIPS))], key=_Fit.disagreement)
    return _conclude(errors, best, pinhole.baseline)


def measurement_matrix(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """W (8, N) of normalised matches: x and y in the left and right image, before and after, less their means."""
    matrix = np.concatenate([before.T, after.T])[[0, 1, 0, 1, 3, 4, 3, 4]]
    matrix[2] -= before[:, 2]
    matrix[6] -= after[:, 2]
    return matrix - matrix.sum(axis=1, keepdims=True) / len(before)


class _Fit(NamedTuple):
    after_T_before: np.ndarray
    cutoff: float
    sizes: np.ndarray

    def disagreement(self) -> float:
        return float(np.minimum(self.sizes, AGREEMENT_PX).sum())


def _refine(errors: _Reprojection, after_T_before: np.ndarray) -> _Fit:
    """Gauss-Newton on the reprojection error, with a Tukey cutoff that follows the errors down."""
    errors.linearize(after_T_before, math.inf)
    cutoff = errors.cutoff()
    for _ in range(MAX_ITERATIONS):
        after_T_before = errors.descend(after_T_before, cutoff)
        cutoff = errors.cutoff()
        if errors.last_shift < SETTLED_SHIFT * cutoff:
            break
    return _Fit(after_T_before, cutoff, errors.sizes.copy())


def _conclude(errors: _Reprojection, fit: _Fit, baseline: float) -> StereoMotion:
    """One last step, the covariance and the checks."""
    count = len(fit.sizes)
    after_T_before = errors.descend(fit.after_T_before, fit.cutoff)
    inliers = errors.sizes < fit.cutoff
    if fit.cutoff > MAX_CUTOFF_PX or np.count_nonzero(inliers) < MIN_INLIERS:
        return _failed("too few matches agree on one rigid motion", count)
    covariance = errors.covariance(fit.cutoff)
    if covariance is None or covariance[3:, 3:].trace() > (MAX_SIGMA_BASELINES * baseline) ** 2:
        return _failed("the matches are too distant or too clustered to fix the motion", count)
    return StereoMotion(True, "", gtsam.Pose3(after_T_before).inverse().matrix(), covariance, inliers)


class _Reprojection:
    """The matches' errors at the motion last given, and their derivatives for Exp(xi) * after_T_before."""

    def __init__(self, before: np.ndarray, after: np.ndarray, pinhole: Pinhole) -> None:
        self._matches = np.concatenate([before.T, after.T]).copy(order="C")
        self._camera = float(pinhole.focal), float(pinhole.baseline)
        self.rows = np.empty((7, 3, len(before)))  # six Jacobian columns and the residual, robustly weighted
        self.sizes = np.empty(len(before))  # the unweighted error of each match, in pixels
        self.last_shift = math.inf  # how far the last step moved the errors: root mean square, in pixels

    def linearize(self, after_T_before: np.ndarray, cutoff: float) -> np.ndarray:
        """Returns [J r]^T [J r], (7, 7)."""
        _linearize(self._matches, np.ascontiguousarray(after_T_before), *self._camera, cutoff, self.rows, self.sizes)
        stacked = self.rows.reshape(7, -1)
        return stacked @ stacked.T

    def descend(self, after_T_before: np.ndarray, cutoff: float) -> np.ndarray:
        normal = self.linearize(after_T_before, cutoff)
        step = gauss_newton_step(normal[:6, :6], normal[6, :6])
        self.last_shift = math.sqrt(abs(step @ normal[6, :6]) / len(self.sizes))
        return gtsam.Pose3.Expmap(step).matrix() @ after_T_before

    def cutoff(self) -> float:
        rank = max(int(SCALE_QUANTILE * len(self.sizes)), MIN_INLIERS - 1)
        return max(CUTOFF_PER_SCALE * float(np.partition(self.sizes, rank)[rank]), MIN_CUTOFF_PX)

    def covariance(self, cutoff: float) -> np.ndarray | None:
        """The sandwich estimate, which takes each match's noise from its own residual; None if singular."""
        jacobian = self.rows[:6].reshape(6, -1)
        hessian = jacobian @ jacobian.T
        scores = np.einsum("kin,in->kn", self.rows[:6], self.rows[6])
        root_weights = 1.0 - np.minimum(self.sizes / cutoff, 1.0) ** 2
        # Tukey's loss curves less than its weights say, because a growing error also loses weight.
        softening = scores * (2.0 / cutoff / np.maximum(root_weights, 1e-6) ** 1.5)
        curvatures, axes = np.linalg.eigh(hessian - softening @ softening.T)
        if not curvatures[0] > 1e-12 * curvatures[-1]:
            return None
        inverse = axes / curvatures @ axes.T
        used = np.count_nonzero(root_weights)
        return inverse @ (scores @ scores.T * (used / (used - 6)) + MIN_NOISE_PX**2 * hessian) @ inverse


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})
def _linearize(
    matches: np.ndarray,
    motion: np.ndarray,
    focal: float,
    baseline: float,
    cutoff: float,
    rows: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Whitens for equal noise in u, v and disparity of both frames.

    The error's covariance is then diag(2, 2, 1) + g g^T, where g is its derivative by the first disparity.
    """
    half = math.sqrt(0.5)
    for n in range(matches.shape[1]):
        x0, y0, rho0 = matches[0, n], matches[1, n], matches[2, n] / baseline
        depth_ratio = motion[2, 0] * x0 + motion[2, 1] * y0 + motion[2, 2] + motion[2, 3] * rho0
        in_front = depth_ratio > MIN_DEPTH_RATIO
        zoom = 1.0 / depth_ratio if in_front else 1.0
        x = (motion[0, 0] * x0 + motion[0, 1] * y0 + motion[0, 2] + motion[0, 3] * rho0) * zoom
        y = (motion[1, 0] * x0 + motion[1, 1] * y0 + motion[1, 2] + motion[1, 3] * rho0) * zoom
        rho = rho0 * zoom
        d = rho * baseline
        du = (-x * y, 1.0 + x * x, -y, rho, 0.0, -rho * x, x - matches[3, n])
        dv = (-1.0 - y * y, x * y, x, 0.0, rho, -rho * y, y - matches[4, n])
        dd = (-d * y, d * x, 0.0, 0.0, 0.0, -d * rho, d - matches[5, n])

        gu = half * zoom * (motion[0, 3] - x * motion[2, 3]) / baseline
        gv = half * zoom * (motion[1, 3] - y * motion[2, 3]) / baseline
        gd = zoom * (1.0 - rho * motion[2, 3])
        stretch = 1.0 + gu * gu + gv * gv + gd * gd
        along = half * (gu * du[6] + gv * dv[6]) + gd * dd[6]
        squared = focal * focal * (0.5 * (du[6] * du[6] + dv[6] * dv[6]) + dd[6] * dd[6] - along * along / stretch)
        sizes[n] = math.sqrt(abs(squared)) if in_front else math.inf
        weight = focal * (1.0 - squared / (cutoff * cutoff)) if sizes[n] < cutoff else 0.0
        squeeze = 1.0 / (stretch + math.sqrt(stretch))
        for k in range(7):
            along = squeeze * (half * (gu * du[k] + gv * dv[k]) + gd * dd[k])
            rows[k, 0, n] = weight * (half * du[k] - gu * along)
            rows[k, 1, n] = weight * (half * dv[k] - gv * along)
            rows[k, 2, n] = weight * (dd[k] - gd * along)


def _checked(before: np.ndarray, after: np.ndarray, pinhole: Pinhole) -> tuple[np.ndarray, np.ndarray]:
    """The matches in normalised coordinates."""
    before, after = np.asarray(before, dtype=float), np.asarray(after, dtype=float)
    if before.ndim != 2 or before.shape[1] != 3 or before.shape != after.shape:
        raise ValueError(f"matches must be two arrays of shape (N, 3), not {before.shape} and {after.shape}")
    if not (np.isfinite(before).all() and np.isfinite(after).all()):
        raise ValueError("matches must be finite: leave out those that have no disparity")
    if not pinhole.baseline > 0:
        raise ValueError("stereo motion needs a camera with a positive baseline")
    return pinhole.normalize(before), pinhole.normalize(after)


def _failed(reason: str, count: int) -> StereoMotion:
    return StereoMotion(False, reason, np.full((4, 4), np.nan), np.full((6, 6), np.nan), np.zeros(count, dtype=bool))
